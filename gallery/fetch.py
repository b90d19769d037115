"""Fetch the gallery's published data into gallery/data. docs/gallery.md says whose they are.

Each file is pinned to a commit of its repository and to its SHA-256. One that is already there and right is
not fetched again.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import pooch


class Published(NamedTuple):
    address: str
    """The repository, the commit and the path."""
    sha256: str


_IGM = "jouvetg/igm_old/5336f28a035cc2d877028a89c82abdffe5d39b5d"
_YELMO = "palma-ice/yelmo/a500072fbbc6c609c48a8deb980da74409dca491"
_PINNICLE = "ISSMteam/PINNICLE/915bfb9845e8609bc946ab2e284912348393832c"
FILES = {
    "mer_de_glace.nc": Published(
        f"{_IGM}/examples/mer-de-glace/geology.nc",
        "a72781947f0eb771cf1171c8aa8eff5757389e3b1937a721ec43de013e2b27d6",
    ),
    "pine_island.mat": Published(
        f"{_PINNICLE}/examples/example2_PIG/PIG.mat",
        "92484dd98d73b90b6c6fd60596cd908da6c805f4898e28fd8611b572544268ca",
    ),
    "greenland.nc": Published(
        f"{_YELMO}/input/Greenland/GRL-16KM/GRL-16KM_TOPO-M17.nc",
        "535578a9d8b8829ab3e00caa6b89a26647a18b6e8bc9cd0b80b267a4de433035",
    ),
    "antarctica.nc": Published(
        f"{_YELMO}/input/Antarctica/ANT-32KM/ANT-32KM_TOPO-BedMachine.nc",
        "169ea2ef3f22648f1d464bc72e711b13d07196e1ddb6dbd92ccabef3f301cf7c",
    ),
    "antarctica_melt.nc": Published(
        f"{_YELMO}/input/Antarctica/ANT-32KM/ANT-32KM_BMELT-R13.nc",
        "5ca2867c567d3fdb29d5163cb9f7bc205143493177fd664ce8d5dd2a683550e4",
    ),
}


def fetch(files: dict[str, Published], server: str, folder: Path) -> list[str]:
    """What went wrong, for each file that could not be had. A file is kept only if it is whole and right."""
    failures = []
    for name, (address, sha256) in files.items():
        url = f"{server.rstrip('/')}/{address}"
        try:
            pooch.retrieve(url, f"sha256:{sha256}", name, folder, downloader=pooch.HTTPDownloader(timeout=60))
        except ValueError:
            failures.append(
                f"{name}: what came from {url} is not the published file, since its checksum differs."
            )
        except OSError as error:
            failures.append(f"{name}: cannot fetch {url} into {folder}: {error}")
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"some of {', '.join(FILES)}; by default all"
    )
    parser.add_argument("--server", default="https://raw.githubusercontent.com", help="or a mirror of it")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / "data")
    options = parser.parse_args()
    if unknown := set(options.names) - set(FILES):
        parser.error(f"{', '.join(sorted(unknown))} is not one of {', '.join(FILES)}")
    wanted = {name: FILES[name] for name in options.names or FILES}
    if failures := fetch(wanted, options.server, options.folder):
        sys.exit("\n".join(failures))
    print(f"{options.folder} has {', '.join(wanted)}.")


if __name__ == "__main__":
    main()
