#!/usr/bin/env bash
# Make .venv from requirements.txt, with icefem editable in it. An environment that is right is left as it is.
set -euo pipefail
cd -P "$(dirname "$0")/.."

UNFINISHED=.venv/unfinished # there while pip works, so that an interrupted set-up is not trusted
COMPILED=.venv/compiled

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

check_platform() {
    local machine libc
    machine=$(uname -sm)
    libc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || libc="no glibc"
    if [[ $machine == "Linux x86_64" && $libc =~ ^glibc\ 2\.([0-9]+) ]] && ((BASH_REMATCH[1] >= 34)); then
        return
    fi
    fail "The dolfinx wheel needs Linux on x86-64 with glibc 2.34 or later. This is $machine with $libc." \
        "Take dolfinx from conda-forge instead:" "" \
        "    conda env create --file docker/environment.yml" \
        "    conda activate icefem" \
        "    pip install --no-deps --editable ." \
        "    icefem run icefem/case/flowline.toml --output output/example" "" \
        "docs/install.md has this and the containers."
}

suits() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12) or sys.implementation.name != "cpython"
                                  or "t" in sys.abiflags)' 2>/dev/null
}

candidates() { # The versions that the pins are tried on come first.
    local pyenv_root version
    pyenv_root=$(pyenv root 2>/dev/null) || pyenv_root=${PYENV_ROOT:-${HOME:-}/.pyenv}
    for version in 3.12 3.13 3.14 3; do
        type -aP "python$version" || true
        compgen -G "$pyenv_root/versions/$version.*/bin/python" | sort -rV || true
    done
    uv python find --system '>=3.12' 2>/dev/null || true
}

find_python() {
    local python
    if [[ -n ${PYTHON:-} ]]; then
        suits "$PYTHON" || fail "PYTHON=$PYTHON is not CPython 3.12 or later."
        echo "$PYTHON" && return
    fi
    while read -r python; do
        if suits "$python"; then
            echo "$python" && return
        fi
    done <<<"$(candidates)"
    if command -v uv >/dev/null && uv python install 3.12 >&2; then
        uv python find --system 3.12 && return
    fi
    fail "icefem needs Python 3.12 or later, and there is none on PATH, under pyenv or under uv." \
        "Get one with 'uv python install 3.12' or 'pyenv install 3.12', or name one: make PYTHON=/path/to/python ..."
}

usable() { # The scripts of an environment that was moved or copied still name its old place.
    [[ ! -e $UNFINISHED ]] && suits .venv/bin/python && grep -qsF "$PWD/.venv/bin/" .venv/bin/pip
}

install() {
    local pip=(.venv/bin/python -m pip --disable-pip-version-check)
    echo "Installing the pinned packages into .venv. They take about 2 GB."
    touch "$UNFINISHED"
    "${pip[@]}" install --quiet --no-deps --no-compile --requirement requirements.txt
    "${pip[@]}" install --quiet --no-deps --no-build-isolation --editable .
    rm -f "$COMPILED" "$UNFINISHED"
}

compile() { # Python does not keep bytecode where PYTHONDONTWRITEBYTECODE is set, or where it cannot write.
    if [[ ! -e $COMPILED ]]; then
        # Some packages ship files that are not meant to compile.
        .venv/bin/python -m compileall -qq -j 0 .venv/lib >/dev/null 2>&1 || true
        touch "$COMPILED"
    fi
    .venv/bin/python -m compileall -qq icefem forms >/dev/null 2>&1 || true
}

check_platform
if command -v flock >/dev/null; then # A second make waits, rather than take this one's work for abandoned.
    exec 9<scripts/setup.sh
    flock 9 2>/dev/null || true
fi

if usable; then
    bash scripts/system.sh compiler .venv/bin/python
else
    python=$(find_python)
    # A name on PATH or a pyenv shim may lead into the .venv that is about to go.
    python=$("$python" -c 'import os, sys; print(os.path.realpath(sys._base_executable))')
    bash scripts/system.sh compiler "$python"
    echo "Making .venv with $python."
    rm -rf .venv
    "$python" -m venv .venv
fi
bash scripts/system.sh graphics || echo "Going on without them: meshing with gmsh and 3-D views may fail." >&2
.venv/bin/python -I scripts/check_environment.py || install
compile
