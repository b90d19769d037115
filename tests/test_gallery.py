"""The gallery's data are fetched, from a server of the test's own, and its cases run on them."""

import functools
import hashlib
import http.server
import runpy
import shutil
import threading

import pytest
from commands import ROOT, python

import icefem

SCRIPT = runpy.run_path(str(ROOT / "gallery" / "fetch.py"))
ORIGINALS = {
    "mer_de_glace.nc": "originals/mer_de_glace_geology.nc",
    "pine_island.mat": "originals/PIG.mat",
    "greenland.nc": "greenland/GRL-16KM_TOPO-M17.nc",
    "antarctica.nc": "originals/ANT-32KM_TOPO-BedMachine.nc",
    "antarctica_melt.nc": "originals/ANT-32KM_BMELT-R13.nc",
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It serves its `folder` on the loopback address, and notes the paths that are `asked` for."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            served.asked.append(self.path)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (folder := tmp_path / "served").mkdir()
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as served:
        served.folder, served.asked, served.url = folder, [], f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def test_only_right_files_are_kept_and_each_comes_once(server, tmp_path):
    (server.folder / "good").write_bytes(b"ice")
    (server.folder / "changed").write_bytes(b"ic")
    files = {name: (name, hashlib.sha256(b"ice").hexdigest()) for name in ("missing", "changed", "good")}
    folder = tmp_path / "data"
    missing, changed = SCRIPT["fetch"](files, server.url, folder)
    assert missing.startswith("missing:") and "404" in missing
    assert changed.startswith("changed:") and "checksum" in changed
    assert [path.name for path in folder.iterdir()] == ["good"]

    good = {"good": files["good"]}
    assert SCRIPT["fetch"](good, server.url, folder) == []
    assert server.asked.count("/good") == 1
    (folder / "good").write_bytes(b"damaged")
    assert SCRIPT["fetch"](good, server.url, folder) == []
    assert (folder / "good").read_bytes() == b"ice"


def test_a_failure_names_the_file(server, tmp_path):
    done = python(
        ROOT / "gallery" / "fetch.py", "greenland.nc", "--server", server.url, "--folder", tmp_path, status=1
    )
    assert "greenland.nc: cannot fetch" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::icefem.InputWarning")
def test_the_cases_run_on_the_published_files(server, data, tmp_path):
    gallery = shutil.copytree(ROOT / "gallery", tmp_path / "gallery", ignore=shutil.ignore_patterns("data"))
    for name, (address, _) in SCRIPT["FILES"].items():
        if not (data / ORIGINALS[name]).exists():
            pytest.skip(f"ICEFEM_DATA lacks {ORIGINALS[name]}")
        (server.folder / address).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(data / ORIGINALS[name], server.folder / address)
    python(gallery / "fetch.py", "--server", server.url)
    python(gallery / "pine_island_grid.py")
    volumes = {"mer_de_glace": (400, 3.4e9), "pine_island": (4e3, 18.4e12)}
    volumes |= {"greenland": (96e3, 2.96e15), "antarctica": (160e3, 26e15)}
    for name, (resolution, volume) in volumes.items():
        result = icefem.run(
            icefem.load_case(gallery / f"{name}.toml", {"mesh.resolution": resolution, "time": None})
        )
        assert result.summary["volume"] == pytest.approx(volume, rel=0.15)
        assert 20 < result.summary["max_surface_speed"] < 20e3
