#!/usr/bin/env bash
# Sets up .venv with rheodg and all that it and its tests need. Running it again costs a moment.
#   setup.sh --lean          leaves out what only the tests need
#   setup.sh --petsc ENV     only puts PETSc and MPI into the virtual environment ENV
#   PYTHON=/path/to/python   the interpreter whose petsc4py, or else whose version, to use
#   RHEODG_PETSC=compile     compiles PETSc with this machine's MPI, in place of conda-forge's
set -euo pipefail

CONDA_PYTHON=3.12
CONDA_PETSC=('petsc4py>=3.23,<3.27' 'petsc * real*' openmpi mpi4py 'numpy>=2')
CONDA_GMSH=(fontconfig libgl libglu libgomp xorg-libx{cursor,fixes,ft,inerama,render})
RATTLER='py-rattler<0.29'
PETSC=petsc==3.26.2
PETSC4PY=petsc4py==3.26.1
WHEELS=${XDG_CACHE_HOME:-$HOME/.cache}/rheodg/wheels
GMSH_PACKAGES=(libgl1 libglu1-mesa libgomp1 libfontconfig1 libx{cursor1,fixes3,ft2,inerama1,render1})
PETSC_PACKAGES=(build-essential python3-dev libopenmpi-dev openmpi-bin libopenblas-dev)
TEST_PACKAGES=(build-essential clang git oclgrind pocl-opencl-icd ocl-icd-libopencl1)

say() { printf '==> %s\n' "$*" >&2; }
fail() { printf 'Error: %s\n' "$*" >&2; exit 1; }
quietly() { "$@" >/dev/null 2>&1; }

# Packages, from the system, PyPI and conda-forge

install_packages() {
    if ! quietly command -v apt-get; then
        say "This is not Debian or Ubuntu. Install what corresponds to: $*"
        return
    fi
    local missing=() package root=(env)
    for package; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing system packages: ${missing[*]}"
    ((EUID == 0)) || root=(sudo env)
    # One unreachable source fails the update, but need not fail the installation.
    "${root[@]}" apt-get update -qq || true
    "${root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" ||
        say "That failed; going on without them. An administrator can run: apt-get install ${missing[*]}"
}

# Debian's Python may have neither pip nor ensurepip, but any user can download its wheel of pip.
install_into_folder() {
    local python=$1 folder=$2 requirement=$3 pip=(-m pip)
    if ! quietly "$python" -m pip --version; then
        if quietly "$python" -m venv "$scratch/pip"; then
            python=$scratch/pip/bin/python
        else
            (cd "$scratch" && quietly apt-get download python3-pip-whl && dpkg -x python3-pip-whl*.deb .) || return
            pip=("$(echo "$scratch"/usr/share/python-wheels/pip-*.whl)/pip")
        fi
    fi
    PIP_ROOT_USER_ACTION=ignore PIP_USER=0 PIP_REQUIRE_VIRTUALENV=0 \
        "$python" "${pip[@]}" install -q --only-binary :all: --target "$folder" "$requirement"
}

create_with_rattler() {
    local python certificates=${SSL_CERT_FILE:-${REQUESTS_CA_BUNDLE:-${CURL_CA_BUNDLE:-${PIP_CERT:-}}}}
    python=$(find_python 8) || return
    [[ -d $scratch/rattler ]] || install_into_folder "$python" "$scratch/rattler" "$RATTLER" || return
    env ${certificates:+"SSL_CERT_FILE=$certificates"} PYTHONPATH="$scratch/rattler" "$python" - "$@" <<'END'
import asyncio, os, sys
import rattler

async def create(prefix, *specs):
    records = await rattler.solve(["conda-forge"], specs, virtual_packages=rattler.VirtualPackage.detect())
    await rattler.install(records, prefix, show_progress=sys.stderr.isatty())

try:
    asyncio.run(create(*sys.argv[1:]))
except Exception as error:
    print(f"py-rattler: {error}", file=sys.stderr, flush=True)
    os._exit(1)
os._exit(0)  # its threads can crash an interpreter that is shutting down
END
}

# The user's own conda tools come second: they are slower, but may know a mirror.
from_conda_forge() {
    local prefix=$1 tool
    shift
    rm -rf "$prefix"
    create_with_rattler "$prefix" "$@" && return
    for tool in "${MAMBA_EXE:-micromamba}" mamba "${CONDA_EXE:-conda}"; do
        quietly command -v "$tool" || continue
        say "Trying $tool"
        rm -rf "$prefix"
        "$tool" create -q -y -p "$prefix" --override-channels -c conda-forge "$@" >&2 && return
    done
    rm -rf "$prefix"
    return 1
}

# The virtual environment, whose full path is in $venv

# The first whose minor version is at least $1
find_python() {
    local python
    for python in ${PYTHON:+"$PYTHON"} python3 python3.{13,12,11}; do
        quietly "$python" -c "import sys; sys.exit(sys.version_info < (3, $1))" && command -v "$python" && return
    done
    return 1
}

version_of() { "$1" -c 'import sys; print(*sys.version_info[:2], sep=".")'; }
packages_of() { "$1" -c 'import sysconfig; print(sysconfig.get_path("platlib"))'; }

# Packages that the environment has already stay in it.
base_on() {
    rm -f "$venv"/bin/python{,3,3.[0-9][0-9]}
    quietly "$@" "$venv" && return
    "$@" --without-pip "$venv" && install_into_folder "$1" "$(packages_of "$venv/bin/python")" pip ||
        fail "$1 cannot make a virtual environment with pip. On Debian, install python3-venv."
}

ensure_venv() {
    local python
    quietly "$venv/bin/python" -m pip --version && return
    python=$(find_python 11) || fail "rheodg needs Python 3.11 or newer. Install one, then: make setup PYTHON=/path/to/python"
    base_on "$python" -m venv
}

# Lets the environment use the petsc4py of another Python, and the mpiexec beside that.
borrow_petsc() {
    "$1" -c 'import os, petsc4py; print(os.path.dirname(petsc4py.__path__[0]))' \
        >"$(packages_of "$venv/bin/python")/petsc4py.pth"
    # The folders of the system may hold another MPI than the one whose module is loaded.
    [[ $1 == /usr/* || $1 == /bin/* || ! -x ${1%/*}/mpiexec ]] || ln -sf "${1%/*}/mpiexec" "$venv/bin/"
}

# Gmsh's wheel looks for libraries in the environment's lib/ before the system's.
link_libraries() {
    local library
    for library in "$1"/lib/*.so.*; do
        [[ -e $venv/lib/${library##*/} ]] || ln -sf "$library" "$venv/lib/"
    done
}

# PETSc: each way to it, in the order in which they are tried

# With a petsc4py that is there but will not do, this says why.
has_petsc4py() {
    quietly "$1" -c 'import importlib.util as u; assert u.find_spec("petsc4py")' || return
    "$1" - "$checkout/rheodg/petsc_build.py" <<'END'
import runpy, sys
try:
    assert sys.version_info >= (3, 11), "rheodg needs Python 3.11 or newer"
    import numpy, petsc4py.lib
    assert int(numpy.__version__[0]) >= 2, "rheodg needs NumPy 2"
    fault = runpy.run_path(sys.argv[1])["fault_of"](petsc4py.__version__, petsc4py.lib.ImportPETSc())
    assert not fault, fault
except Exception as error:
    sys.exit(f"==> Not using the petsc4py of {sys.executable}: {error}")
END
}

use_own_petsc4py() {
    local python
    python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)' 2>/dev/null) || return
    [[ $python != "$venv"/* ]] && has_petsc4py "$python" || return
    say "Using the petsc4py of $python"
    base_on "$python" -m venv --system-site-packages
    borrow_petsc "$python"
}

use_petsc_dir() {
    [[ ${PETSC_DIR:-} ]] || return
    local version settings=$PETSC_DIR/${PETSC_ARCH:-}/include/petscconf.h
    [[ -f $settings ]] || settings=$PETSC_DIR/include/petscconf.h
    version=$(awk '$2 ~ /^PETSC_VERSION_M(AJ|IN)OR$/ { printf "%s.", $3 }' "$PETSC_DIR/include/petscversion.h") || true
    if [[ ! $version =~ ^3\.(2[3-9]|[3-9][0-9])\. ]] || ! grep -qs 'define PETSC_USE_REAL_DOUBLE' "$settings" ||
        grep -q 'define PETSC_USE_COMPLEX' "$settings"; then
        say "Not using PETSC_DIR=$PETSC_DIR: it is no PETSc 3.23 or newer for real numbers in double precision."
        return 1
    fi
    say "Building petsc4py and mpi4py for the PETSc in $PETSC_DIR, which takes a few minutes"
    ensure_venv
    echo 'setuptools<81' >"$scratch/limits" # petsc4py 3.23 passes it an argument that it has since dropped
    CFLAGS="-O0 -g0" PIP_CONSTRAINT=$scratch/limits PIP_BUILD_CONSTRAINT=$scratch/limits \
        "$venv/bin/python" -m pip install -q --no-cache-dir --no-binary mpi4py,petsc4py \
        "petsc4py==$version*" mpi4py 'numpy>=2' ||
        fail "That failed. Load the compiler and MPI that built this PETSc, or unset PETSC_DIR to take conda-forge's."
}

# Under another Python, the system's older libstdc++ or OpenSSL could be loaded first, and PETSc then not at all.
use_conda_forge() {
    [[ ${RHEODG_PETSC:-} != compile ]] || return
    local prefix=$venv/conda-forge/petsc version=$CONDA_PYTHON
    if quietly "$venv/bin/python" -V; then
        version=$(version_of "$venv/bin/python")
    elif [[ ${PYTHON:-} ]]; then
        version=$(version_of "$PYTHON")
    fi
    say "Taking PETSc, MPI and Python $version ready-built from conda-forge"
    from_conda_forge "$prefix" "python=$version" "${CONDA_PETSC[@]}" || { say "That failed."; return 1; }
    # Earlier ones would hide conda-forge's.
    rm -f "$venv"/lib/*/site-packages/petsc4py.pth
    quietly "$venv/bin/python" -m pip uninstall -y petsc4py petsc mpi4py || true
    base_on "$prefix/bin/python" -m venv
    borrow_petsc "$prefix/bin/python"
    link_libraries "$prefix"
}

compile_petsc() {
    install_packages "${PETSC_PACKAGES[@]}"
    ensure_venv
    local pip=("$venv/bin/python" -m pip)
    local from_cache=("${pip[@]}" install -q --no-index --no-deps --only-binary :all: --find-links "$WHEELS")
    # pip's own cache could hold a wheel that was built with other options.
    local build=("${pip[@]}" wheel --no-cache-dir --no-deps --wheel-dir "$WHEELS")
    mkdir -p "$WHEELS"
    if ! "${from_cache[@]}" "$PETSC" 2>/dev/null; then
        command -v mpicc >/dev/null || fail "PETSc needs MPI and BLAS. Install ${PETSC_PACKAGES[*]}, or load their modules."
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

# The other tools

ensure_compiler() {
    local compiler prefix=$venv/conda-forge/gcc source='#include <math.h>
typedef int lanes __attribute__((vector_size(16)));
lanes same(lanes a) { return __builtin_convertvector(a, lanes); }'
    mapfile -t compiler < <("$venv/bin/python" -c 'from rheodg.codegen.build.toolchain import compiler
print(*compiler(), sep="\n")')
    quietly "${compiler[@]}" -shared -fPIC -xc - -o "$scratch/probe.so" -lm <<<"$source" && return
    [[ -z ${CC:-} ]] || fail "CC=$CC cannot build kernels. Name gcc 9 or newer or clang, or unset it."
    say "Found no C compiler that can build kernels; taking gcc from conda-forge"
    if from_conda_forge "$prefix" gcc; then
        # They only add the prefix's own folders, and break on a space in its path.
        rm -f "$prefix"/lib/gcc/*/*/{specs,conda.specs}
        ln -sf "$prefix/bin/gcc" "$venv/bin/cc"
    else
        install_packages build-essential
    fi
}

ensure_gmsh() {
    quietly "$venv/bin/python" -c 'import gmsh' && return
    say "Taking the X and OpenGL libraries that Gmsh needs from conda-forge"
    if from_conda_forge "$venv/conda-forge/gmsh" "${CONDA_GMSH[@]}"; then
        link_libraries "$venv/conda-forge/gmsh"
    else
        install_packages "${GMSH_PACKAGES[@]}"
    fi
}

set_up_checkout() {
    local extras=$1 wanted
    cd "$checkout"
    venv=$checkout/.venv
    # An environment that was moved or copied still points to its old place.
    [[ ! -f .venv/.ready || $(sed -n 2p .venv/.ready) -ef . ]] || rm -rf .venv
    wanted=$(cat pyproject.toml setup.sh | cksum && pwd && echo "$extras")
    if has_petsc4py .venv/bin/python; then
        [[ $(cat .venv/.ready 2>/dev/null) != "$wanted"* ]] || return 0
    else
        [[ -z ${PYTHON:-} ]] || quietly "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
            fail "PYTHON=$PYTHON is no Python 3.11 or newer. Name one, or leave PYTHON out."
        use_own_petsc4py || use_petsc_dir || use_conda_forge || compile_petsc
    fi
    [[ $extras != *dev ]] || install_packages "${TEST_PACKAGES[@]}"
    say "Installing rheodg and its Python packages"
    .venv/bin/python -m pip install -q --prefer-binary -e ".[$extras]"
    .venv/bin/python -m compileall -q rheodg codegen runtime
    ensure_compiler
    ensure_gmsh
    .venv/bin/python -c 'from rheodg.cli.failure import reporting_failures, startup
with reporting_failures(debug=False): startup.start()'
    echo "$wanted" >.venv/.ready
    say "Ready: .venv/bin/rheodg"
}

set_up_petsc_only() {
    [[ -x $1/bin/python ]] || fail "$1 is no virtual environment. Make one: python3 -m venv $1"
    venv=$(cd "$1" && pwd)
    has_petsc4py "$venv/bin/python" || use_petsc_dir ||
        # Only an environment that takes no packages from its Python can be given another.
        { grep -qs 'include-system-site-packages = false' "$venv/pyvenv.cfg" && use_conda_forge; } ||
        compile_petsc
}

checkout=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
case ${1:-} in
    "") set_up_checkout meshes,opencl,dev ;;
    --lean) set_up_checkout meshes,opencl ;;
    --petsc) set_up_petsc_only "${2:?name a virtual environment}" ;;
    *) fail "$1 is no option. There are --lean and --petsc ENV." ;;
esac
