"""The compiled kernels, and the choice between their builds."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

try:
    _scan = import_module("._scan", __name__)
except ModuleNotFoundError as error:
    raise ImportError(
        "The compiled kernels of sklearn_petrels are not built in "
        f"{os.path.dirname(__file__)}. Run `pip install -e .` in the checkout to build "
        "them there, or start Python in another folder to use an installed copy."
    ) from error


def fastest(name: str) -> ModuleType:
    """Import a module of kernels, in its AVX2 build if there is one and the processor runs it."""
    vectorised = _scan.has_avx2() and os.environ.get("SKLEARN_PETRELS_PORTABLE") != "1"
    if vectorised and find_spec(f".{name}_avx2", __name__):
        name += "_avx2"
    return import_module(f".{name}", __name__)


if TYPE_CHECKING:
    from . import _complex as complex_kernels
    from . import _real as real_kernels
    from ._real import Batch, Kernel, Stream
    from ._scan import scan_complex, scan_real
else:
    real_kernels, complex_kernels = fastest("_real"), fastest("_complex")
    # For annotations. The complex classes have the same methods.
    Batch, Kernel, Stream = real_kernels.Batch, real_kernels.Kernel, real_kernels.Stream
    scan_complex, scan_real = _scan.scan_complex, _scan.scan_real

COLUMN, FEATURE, TALLY = real_kernels.COLUMN, real_kernels.FEATURE, real_kernels.TALLY


def kernels_for(dtype: Any) -> Any:
    """Return the subspace kernels for real or for complex numbers."""
    return complex_kernels if dtype.kind == "c" else real_kernels


__all__ = [
    "COLUMN",
    "FEATURE",
    "TALLY",
    "Batch",
    "Kernel",
    "Stream",
    "complex_kernels",
    "fastest",
    "kernels_for",
    "real_kernels",
    "scan_complex",
    "scan_real",
]
