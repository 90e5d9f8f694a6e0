"""The compiled kernels, and the choice between their builds."""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

try:
    _scan = import_module("._scan", __name__)
except ModuleNotFoundError as error:
    raise ImportError(
        "The compiled kernels of sklearn_petrels are not built in "
        f"{os.path.dirname(__file__)}. Run `pip install -e .` in the checkout to build "
        "them there, or start Python in another folder to use an installed copy."
    ) from error


def fastest(name: str) -> ModuleType:
    """Import a module of kernels, in its AVX2 build if the processor can run that."""
    vectorised = _scan.has_avx2() and os.environ.get("SKLEARN_PETRELS_PORTABLE") != "1"
    return import_module(f".{name}_avx2" if vectorised else f".{name}", __name__)


if TYPE_CHECKING:
    from ._real import Kernel as RealKernel
    from ._scan import scan_complex, scan_real
else:
    RealKernel = fastest("_real").Kernel
    scan_complex, scan_real = _scan.scan_complex, _scan.scan_real

from ._complex import Kernel as ComplexKernel

__all__ = ["ComplexKernel", "RealKernel", "fastest", "scan_complex", "scan_real"]
