#!/bin/sh
# Build a manylinux wheel in dist/, and test it in an environment without a compiler.
#
#     scripts/build-wheel.sh [python]
#
# The wheel is for that Python. It needs a C library about as new as this machine's, so build
# in a manylinux image to support older systems.
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"${1:-python3}" -m venv "$work/tools"
"$work/tools/bin/pip" install --quiet build auditwheel patchelf
"$work/tools/bin/python" -m build --outdir "$work/plain" . >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
PATH="$work/tools/bin:$PATH" auditwheel repair --strip --wheel-dir "$work/wheel" "$work"/plain/*.whl

"${1:-python3}" -m venv "$work/user"
"$work/user/bin/pip" install --quiet --only-binary :all: "$work"/wheel/*.whl
cp docs/examples/complete_digits.py "$work"
(cd "$work" && PATH="$work/user/bin" python complete_digits.py)

mkdir -p dist
cp "$work"/wheel/*.whl dist
ls dist/*.whl
