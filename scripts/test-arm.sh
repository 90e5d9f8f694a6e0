#!/bin/sh
# Cross-compile for 64-bit ARM, and run the tests of the compiled code under emulation.
#
#     sudo apt-get install gcc-aarch64-linux-gnu qemu-user    # Debian 12, x86-64
#     scripts/test-arm.sh [arguments of pytest]
#
# Run it in the development environment. It works on a copy of the checkout, and installs
# nothing: an arm64 Python and its wheels are unpacked once into $ARM_DIR.
set -eu
cd "$(dirname "$0")/.."
dir=${ARM_DIR:-$PWD/build/arm}
root=$dir/root

if [ ! -d "$root" ]; then
    mkdir -p "$dir/apt/lists/partial" "$dir/apt/archives/partial" "$root.part"
    : >"$dir/apt/status"
    arm_apt() {
        apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
            -o Dir::State="$dir/apt" -o Dir::State::status="$dir/apt/status" \
            -o Dir::Cache="$dir/apt" -o Debug::NoLocking=1 "$@"
    }
    arm_apt update
    arm_apt install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$dir"/apt/archives/*.deb; do
        dpkg-deb -x "$package" "$root.part"
    done
    mv "$root.part" "$root"
fi
version=$(basename "$root"/usr/include/python3.* | sed s/python//)

if [ ! -d "$dir/site" ]; then
    python -m pip install --quiet --target "$dir/site.part" --only-binary :all: \
        --python-version "$version" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        numpy scipy scikit-learn pandas polars pyarrow pytest pytest-xdist hypothesis
    mv "$dir/site.part" "$dir/site"
fi

# Tests start Python again through sys.executable, so that has to be this wrapper. QEMU's default
# processor uses pointer authentication, which is very slow to emulate.
cat >"$dir/python" <<END
#!/bin/sh
export PYTHONHOME="$root/usr" PYTHONPATH="$dir/checkout:$dir/site"
exec qemu-aarch64 -cpu cortex-a72 -L "$root" -0 "$dir/python" "$root/usr/bin/python$version" "\$@"
END
chmod +x "$dir/python"

mkdir -p "$dir/checkout"
rm -rf "$dir/checkout/sklearn_petrels" "$dir/checkout/tests"
tar -c --exclude '*.so' --exclude __pycache__ sklearn_petrels tests setup.py pyproject.toml README.md |
    tar -x -C "$dir/checkout"
cd "$dir/checkout"
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" \
    CPPFLAGS="-I$root/usr/include/python$version -idirafter $root/usr/include" \
    _PYTHON_HOST_PLATFORM=linux-aarch64 SETUPTOOLS_EXT_SUFFIX=.so \
    python setup.py --quiet build_ext --inplace

"$dir/python" -c "import platform; print('Running on', platform.machine())"
[ $# -gt 0 ] || set -- tests/kernels tests/model/test_saving.py
exec "$dir/python" -m pytest "$@"
