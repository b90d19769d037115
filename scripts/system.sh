#!/usr/bin/env bash
# Make sure of what pip cannot install. What is missing is installed with apt, as root or where sudo needs no
# password. Otherwise this prints the command to run, and fails.
#
#   system.sh compiler PYTHON   a C compiler, and that Python's headers and venv module
#   system.sh graphics          the libraries that gmsh links to, and OSMesa for off-screen pictures
#   system.sh ex48              the system's PETSc with its examples, for the benchmark
set -euo pipefail

missing=()
packages=()

lacks() { # WHAT DEBIAN_PACKAGE
    missing+=("$1")
    packages+=("$2")
}

check_compiler() {
    local python=$1 name
    name=$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
    command -v "${CC:-gcc}" >/dev/null || lacks "a C compiler" gcc
    if ! echo '#include <math.h>' | "${CC:-gcc}" -E - >/dev/null 2>&1; then
        lacks "the C library's headers" libc6-dev
    fi
    if [[ ! -f $("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]]; then
        lacks "the headers of $name" "$name-dev"
    fi
    "$python" -c 'import ensurepip' 2>/dev/null || lacks "the venv module of $name" "$name-venv"
}

check_graphics() {
    local known library package
    known=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p)
    while read -r library package; do
        [[ $known == *"$library "* ]] || on_library_path "$library" || lacks "$library" "$package"
    done <<'END'
libGL.so.1 libgl1
libGLU.so.1 libglu1-mesa
libOSMesa.so.8 libosmesa6
libX11.so.6 libx11-6
libXcursor.so.1 libxcursor1
libXext.so.6 libxext6
libXfixes.so.3 libxfixes3
libXft.so.2 libxft2
libXinerama.so.1 libxinerama1
libXrender.so.1 libxrender1
libfontconfig.so.1 libfontconfig1
libgomp.so.1 libgomp1
END
}

on_library_path() { # as environment modules provide libraries
    local folders folder
    IFS=: read -ra folders <<<"${LD_LIBRARY_PATH:-}"
    for folder in "${folders[@]}"; do
        [[ -e $folder/$1 ]] && return 0
    done
    return 1
}

check_ex48() {
    command -v pkg-config >/dev/null || lacks pkg-config pkg-config
    pkg-config --exists petsc 2>/dev/null || lacks "PETSc's headers" libpetsc-real-dev
    if [[ -z $(find /usr/share/petsc "${PETSC_DIR:-/usr/share/petsc}" -path '*/snes/tutorials/ex48.c' 2>/dev/null) ]]; then
        # The package's name holds PETSc's version, so apt gets a pattern.
        lacks "PETSc's examples" '^libpetsc[0-9.]+-dev-examples$'
    fi
}

check() {
    missing=() packages=()
    case ${1:-} in
    compiler) check_compiler "$2" ;;
    graphics) check_graphics ;;
    ex48) check_ex48 ;;
    *) echo "Usage: system.sh compiler PYTHON | graphics | ex48" >&2 && exit 2 ;;
    esac
    ((${#missing[@]} == 0))
}

report() {
    local list
    printf -v list '%s, ' "${missing[@]}"
    echo "This machine lacks ${list%, }." >&2
}

check "$@" && exit
report

if ! command -v apt-get >/dev/null; then
    echo "Install them with its package manager. On Debian they are: ${packages[*]}" >&2
    exit 1
elif ((EUID == 0)); then
    as_root=(env)
elif sudo -n true 2>/dev/null; then
    as_root=(sudo -n env)
else
    echo "Install them with: sudo apt-get update && sudo apt-get install ${packages[*]@Q}" >&2
    exit 1
fi

echo "Installing them with apt." >&2
"${as_root[@]}" apt-get update -qq || echo "Trying with the package lists that are there." >&2
"${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=120 "${packages[@]}" >/dev/null
check "$@" || { report && exit 1; }
