#!/usr/bin/env bash
# Sets up .venv with rheodg and all that it needs. Running it again costs a moment.
#   PYTHON=/path/to/python   the interpreter to use; if it has a working petsc4py, that one is kept
#   setup.sh --petsc ENV     only puts PETSc into the virtual environment ENV
set -euo pipefail

PETSC=petsc==3.26.2
PETSC4PY=petsc4py==3.26.1
WHEELS=${XDG_CACHE_HOME:-$HOME/.cache}/rheodg/wheels
BASE_PACKAGES=(build-essential clang git python3-dev python3-venv pocl-opencl-icd ocl-icd-libopencl1)
GMSH_PACKAGES=(libgl1 libglu1-mesa libfontconfig1 libxcursor1 libxfixes3 libxft2 libxinerama1 libxrender1)
MPI_PACKAGES=(libopenmpi-dev openmpi-bin libopenblas-dev)

say() { printf '==> %s\n' "$*" >&2; }
fail() { printf 'Error: %s\n' "$*" >&2; exit 1; }

install_packages() {
    if ! command -v apt-get >/dev/null; then
        say "This is not Debian or Ubuntu. Install what corresponds to: $*"
        return
    fi
    local missing=() package root=()
    for package; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing system packages: ${missing[*]}"
    ((EUID == 0)) || root=(sudo)
    # One unreachable source fails the update, but need not fail the installation.
    "${root[@]}" apt-get update -qq || true
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" ||
        say "That failed; going on without them. An administrator can run: apt-get install ${missing[*]}"
}

find_python() {
    local python
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo "$python" && return
    done
    return 1
}

has_petsc4py() {
    "$1" -c 'import numpy, petsc4py.lib; assert int(numpy.__version__[0]) >= 2; petsc4py.lib.ImportPETSc()' 2>/dev/null
}

install_petsc() {
    local pip=("$1/bin/python" -m pip)
    local from_cache=("${pip[@]}" install -q --no-index --no-deps --only-binary :all: --find-links "$WHEELS")
    # pip's own cache could hold a wheel that was built with other options.
    local build=("${pip[@]}" wheel --no-cache-dir --no-deps --wheel-dir "$WHEELS")
    mkdir -p "$WHEELS"
    if ! "${from_cache[@]}" "$PETSC" 2>/dev/null; then
        command -v mpicc >/dev/null || fail "PETSc needs MPI and BLAS. Install ${MPI_PACKAGES[*]}, or load their modules."
        say "Building PETSc, once, into $WHEELS. With petsc4py this takes 8 to 16 minutes on two cores."
        PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 --with-debugging=0 --with-memalign=64 COPTFLAGS=-O2" \
            "${build[@]}" "$PETSC"
        "${from_cache[@]}" "$PETSC"
    fi
    if ! "${from_cache[@]}" "$PETSC4PY" 2>/dev/null; then
        say "Building petsc4py, once."
        # --only-binary reaches the build's own environment, which would otherwise compile a newer PETSc.
        # petsc4py only passes calls on, so optimizing it would cost minutes and gain nothing.
        CFLAGS="-O0 -g0" env -u PETSC_DIR -u PETSC_ARCH "${build[@]}" --only-binary petsc --find-links "$WHEELS" "$PETSC4PY"
        "${from_cache[@]}" "$PETSC4PY"
    fi
}

requirements_but_petsc() {
    .venv/bin/python -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
wanted = sum(project["optional-dependencies"].values(), project["dependencies"])
print(*(name for name in wanted if name != "petsc4py"), sep="\n")'
}

if [[ ${1:-} == --petsc ]]; then
    install_petsc "${2:?name a virtual environment}"
    exit
fi

cd "$(dirname "$0")"
wanted=$(cat pyproject.toml setup.sh | cksum && pwd)
if [[ $(cat .venv/.ready 2>/dev/null) == "$wanted" ]] && has_petsc4py .venv/bin/python; then
    exit
fi

own_petsc=()
if python=$(find_python) && has_petsc4py "$python"; then
    say "Using the petsc4py of $(command -v "$python")"
    own_petsc=(--system-site-packages)
    install_packages "${BASE_PACKAGES[@]}" "${GMSH_PACKAGES[@]}"
else
    install_packages "${BASE_PACKAGES[@]}" "${GMSH_PACKAGES[@]}" "${MPI_PACKAGES[@]}"
fi
python=$(find_python) || fail "rheodg needs Python 3.11 or newer. Install one, then: make setup PYTHON=/path/to/python"

.venv/bin/python -m pip --version >/dev/null 2>&1 || "$python" -m venv "${own_petsc[@]}" .venv
say "Installing rheodg and its Python packages"
# PETSc configures itself on one core, and these use the other. The last pip repeats whatever fails here.
requirements_but_petsc | .venv/bin/python -m pip install -q -r /dev/stdin 2>/dev/null &
((${#own_petsc[@]})) || install_petsc .venv
wait
.venv/bin/python -m pip install -q -e '.[meshes,opencl,dev]'
.venv/bin/python -m compileall -q rheodg codegen runtime
.venv/bin/python -c 'import rheodg.startup; rheodg.startup.start()'
echo "$wanted" >.venv/.ready
say "Ready: .venv/bin/rheodg"
