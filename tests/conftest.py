import os
from pathlib import Path

import pytest

os.environ.setdefault("UCX_TLS", "self,sm")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")  # Waiting ranks would starve the other tests.


@pytest.fixture(scope="session")
def data():
    """The folder of third-party data, which is not part of the repository."""
    folder = os.environ.get("ICEFEM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ICEFEM_DATA does not name the folder of third-party data")
    return Path(folder).resolve()


@pytest.fixture
def no_fallback(monkeypatch):
    """Fails the test if an iterative solver gives way to a direct one."""
    from icefem.solvers import fallback

    monkeypatch.setattr(fallback, "install", lambda *_: pytest.fail("It fell back on a direct solve."))
