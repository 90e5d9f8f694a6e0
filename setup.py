"""Build the Cython kernels. Everything else is in pyproject.toml."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sklearn_petrels/_kernels")
# Cython's support for memoryviews, compiled once instead of once in every module.
SHARED = "sklearn_petrels._kernels._cyutility"
CACHE = Path("build/kernels")  # compiled modules, for later builds
C_FILES = "build/c"
CYTHON_LOCK = threading.Lock()
# Bounds checks and AddressSanitizer; see docs/contributing.md.
CHECKED = os.environ.get("SKLEARN_PETRELS_CHECKED") == "1"
PLATFORM = sysconfig.get_platform()
# The AVX2 modules are built only for x86-64, and not on Windows. Elsewhere the portable modules
# are used. That includes macOS's universal2, where one command compiles for two processors.
BUILDS_AVX2 = PLATFORM.endswith("x86_64") and not PLATFORM.startswith("win")
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
    "freethreading_compatible": True,  # one thread per kernel; see _base/locking.py
    "emit_code_comments": False,
}
# What Clang does at -O2 anyway: unroll short loops, and leave small copies in registers.
GCC_FLAGS = ["-fpeel-loops", "-fno-tree-loop-distribute-patterns"]


def included(source: Path) -> set[Path]:
    """Return a source file, and the project's files that it includes, directly or not."""
    names = re.findall(r'(?:include|extern from) "(.+?)"', source.read_text(encoding="utf-8"))
    paths = {folder / name for name in names for folder in (source.parent, KERNELS)}
    return {source}.union(*(included(path) for path in paths if path.is_file()))


def has_avx2_build(source: Path) -> bool:
    """Whether a module is built a second time, for AVX2, because it uses SIMD registers."""
    return BUILDS_AVX2 and any(path.name.endswith("pack.h") for path in included(source))


def extension(name: str, source: Path | None = None) -> Extension:
    """Describe the module built from one .pyx file, or the shared module if there is no source."""
    link = ["-fsanitize=address"] if CHECKED else []
    # If there is an AVX2 build, only processors made before about 2013 use the portable one.
    is_fallback = source and has_avx2_build(source) and not name.endswith("_avx2")
    flags = ["-O2", "-g0", "-ftree-vectorize"]  # -O3 compiles twice as slowly, and gains nothing
    if CHECKED or is_fallback or not source:
        flags = ["-O1", "-DFALLBACK", "-g" if CHECKED else "-g0", *link]
    if name.endswith("_avx2"):  # imported only where the processor has both
        flags += ["-mavx2", "-mfma", "-ffp-contract=fast"]
    return Extension(
        name,
        [source.as_posix()] if source else [name.replace(".", "/") + ".c"],
        include_dirs=[KERNELS.as_posix()],
        depends=sorted(path.as_posix() for path in included(source)) if source else [],
        # Plain complex arithmetic: C99's calls a library function for each product.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=[] if PLATFORM.startswith("win") else [*flags, "-fno-math-errno"],
        extra_link_args=link,
    )


class BuildKernels(build_ext):
    """Cythonize and compile the modules in parallel, and cache each for the next build.

    pip builds in a new folder and a new environment every time, so a cached module is
    identified by a hash of its sources and options, not by its date.
    """

    def build_extensions(self) -> None:
        shutil.rmtree(C_FILES, ignore_errors=True)  # or Cython would reuse old C files
        if self.compiler.compiler_type == "unix":
            command = [*self.compiler.compiler_so, "--version"]
            if b"clang" not in subprocess.run(command, capture_output=True).stdout:
                for ext in self.extensions:
                    ext.extra_compile_args += GCC_FLAGS if "-O2" in ext.extra_compile_args else []
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        target = Path(self.get_ext_fullpath(ext.name))
        cached = CACHE / target.name / self.fingerprint(ext)
        if cached.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(cached, target)
            return
        shutil.rmtree(cached.parent, ignore_errors=True)
        target.unlink(missing_ok=True)
        sources, ext.sources = ext.sources, self.translate(ext)
        super().build_extension(ext)
        ext.sources = sources
        cached.parent.mkdir(parents=True)
        Path(shutil.copy(target, cached.with_suffix(".part"))).replace(cached)

    def fingerprint(self, ext: Extension) -> str:
        commands = [getattr(self.compiler, name, None) for name in ("compiler_so", "linker_so")]
        recipe = [commands, ext.extra_compile_args, DIRECTIVES, Cython.__version__, sys.version]
        sources = b"".join(Path(path).read_bytes() for path in ext.depends)
        return hashlib.sha256(repr(recipe).encode() + sources).hexdigest()

    def translate(self, ext: Extension) -> list[str]:
        """Write the module's C file. Only one thread at a time may run Cython."""
        with CYTHON_LOCK:
            (translated,) = cythonize(
                [Extension(ext.name, ext.sources)],
                build_dir=f"{C_FILES}/{ext.name}",  # two builds may share a source
                include_path=[str(KERNELS)],
                compiler_directives=DIRECTIVES,
                shared_utility_qualified_name=SHARED,
                quiet=True,
            )
        return translated.sources


modules = [
    extension(".".join(source.with_suffix("").parts) + suffix, source)
    for suffix in ("_avx2", "")
    for source in sorted(KERNELS.rglob("*.pyx"), reverse=True)  # the slowest first
    if has_avx2_build(source) or not suffix
]
setup(
    ext_modules=[*modules, extension(SHARED)],
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
