"""Build the Cython kernels. Everything else is in pyproject.toml."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import Cython
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sklearn_petrels/_kernels")
# Cython's support for memoryviews, compiled once instead of once in every module.
SHARED = "sklearn_petrels._kernels._cyutility"
KEPT = Path("build/kernels")
# Bounds checks and AddressSanitizer; see docs/contributing.md.
CHECKED = os.environ.get("SKLEARN_PETRELS_CHECKED") == "1"
PLATFORM = sysconfig.get_platform()
# Elsewhere the AVX2 modules are left out, and the portable ones serve. That includes macOS's
# universal2, where one command compiles for two processors.
HAS_AVX2_BUILD = PLATFORM.endswith("x86_64") and not PLATFORM.startswith("win")
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
}


def included(source: Path) -> set[Path]:
    """Return a source file, and the project's files that it draws in."""
    names = re.findall(r'(?:include|extern from) "(.+?)"', source.read_text(encoding="utf-8"))
    paths = {folder / name for name in names for folder in (source.parent, KERNELS)}
    return {source}.union(*(included(path) for path in paths if path.is_file()))


def extension(name: str, source: Path | None = None) -> Extension:
    """Describe the module built from one .pyx file, or without one the shared module."""
    link = ["-fsanitize=address"] if CHECKED else []
    # -O3 doubles the time to compile. These are the parts of it that the kernels gain from.
    flags = ["-O2", "-g0", "-ftree-vectorize", "-fpeel-loops"] if source else ["-O1", "-g0"]
    flags = ["-O1", "-g", *link] if CHECKED else flags
    if name.endswith("_avx2"):  # imported only where the processor has both
        flags += ["-mavx2", "-mfma", "-ffp-contract=fast"]
    return Extension(
        name,
        [source.as_posix()] if source else [],
        include_dirs=[KERNELS.as_posix()],
        depends=sorted(path.as_posix() for path in included(source)) if source else [],
        # Plain complex arithmetic: C99's calls a library function for each product.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=[] if PLATFORM.startswith("win") else [*flags, "-fno-math-errno"],
        extra_link_args=link,
    )


class BuildKernels(build_ext):
    """Translate and compile the modules side by side, and keep each for the next build.

    pip builds in a new folder and a new environment every time, so a kept module is
    recognised by what went into it, not by its date.
    """

    def build_extension(self, ext: Extension) -> None:
        target = Path(self.get_ext_fullpath(ext.name))
        kept = KEPT / target.name / self.fingerprint(ext)
        if kept.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept, target)
            return
        shutil.rmtree(kept.parent, ignore_errors=True)
        target.unlink(missing_ok=True)
        sources, ext.sources = ext.sources, [self.translate(ext)]
        super().build_extension(ext)
        ext.sources = sources
        kept.parent.mkdir(parents=True)
        Path(shutil.copy(target, kept.with_suffix(".part"))).replace(kept)

    def fingerprint(self, ext: Extension) -> str:
        commands = [getattr(self.compiler, name, None) for name in ("compiler_so", "linker_so")]
        recipe = [commands, ext.extra_compile_args, DIRECTIVES, Cython.__version__, sys.version]
        sources = b"".join(Path(path).read_bytes() for path in ext.depends)
        return hashlib.sha256(repr(recipe).encode() + sources).hexdigest()

    def translate(self, ext: Extension) -> str:
        """Write the module's C file. Cython runs in a process of its own, as the compiler does."""
        path = Path("build/c", *ext.name.split(".")).with_suffix(".c")
        path.parent.mkdir(parents=True, exist_ok=True)
        arguments = [f"--generate-shared={path}"]
        if ext.sources:
            arguments = [*ext.sources, f"--shared={SHARED}", f"-I{KERNELS}", "-o", str(path)]
            arguments += [f"-X{name}={value}" for name, value in DIRECTIVES.items()]
        subprocess.run([sys.executable, "-m", "cython", *arguments], check=True)
        return path.as_posix()


modules = [
    extension(".".join(source.with_suffix("").parts), source)
    for source in sorted(KERNELS.glob("*.pyx"), reverse=True)  # the slowest, _real_avx2, early
    if HAS_AVX2_BUILD or not source.stem.endswith("_avx2")
]
setup(
    ext_modules=[*modules, extension(SHARED)],
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
