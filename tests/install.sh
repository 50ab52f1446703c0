#!/usr/bin/env bash
# Installs rheodg as a user would, in new environments outside the checkout, and runs a bundled example:
# once from a wheel of the files as they are, and once from the git URL of the last commit.
# PETSc's packages and the kernel cache are the user's own. The cache's key covers every file of the compiler
# and its templates, so a package that lacks one finds no kernel there and has to compile.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$checkout/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
PATH=$PATH:$checkout/.venv/bin # for the mpiexec and the compiler that its set-up may have put there

try() {
    local environment=$scratch/$1 requirement=$2 ranks=$3
    echo "==> Installing $requirement" >&2
    if grep -q 'include-system-site-packages = true' "$checkout/.venv/pyvenv.cfg"; then
        "$python" -m venv --system-site-packages "$environment" # for the user's own petsc4py
        cp "$checkout"/.venv/lib/*/site-packages/petsc4py.pth "$environment"/lib/*/site-packages/
    else
        "$python" -m venv "$environment"
        "$checkout/setup.sh" --petsc "$environment"
    fi
    "$environment/bin/python" -m pip install -q --no-compile "$requirement"
    "$environment/bin/python" -c 'import rheodg, sys; assert rheodg.__file__.startswith(sys.prefix)'
    "$environment/bin/rheodg" run blood-step --set time.end=1e-3 --ranks "$ranks" --output "$1-result"
    grep -q '"status": "completed"' "$1-result/summary.json"
    test -s "$1-result/report.png"
}

# The copy keeps a stale build/ or egg-info out of the wheel.
mkdir source
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
    tar -C "$checkout" --null --ignore-failed-read -T - -cf - | tar -C source -xf -
"$python" -m pip wheel -q --no-deps --wheel-dir dist ./source
try wheel "$(echo dist/rheodg-*.whl)" 1
# Older versions of pip take no URL without a host.
try git "rheodg @ git+file://localhost${checkout// /%20}" 2
echo "==> Both installations run" >&2
