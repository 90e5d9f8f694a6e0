"""The compiled (Cython) kernels, each in the fastest build that the processor can run.

For PETRELS, GROUSE and PAST, start with the guide in `subspace/subspace.pxi`.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

try:
    from .reading._scan import has_avx2
except ModuleNotFoundError as error:
    raise ImportError(
        "The compiled kernels of sklearn_petrels are not built in "
        f"{os.path.dirname(__file__)}. Run `pip install -e .` in the checkout to build "
        "them there, or start Python in another folder to use an installed copy."
    ) from error


def _fastest(name: str) -> Any:
    """Import the AVX2 build of a module if it exists and can run, or else the portable build."""
    vectorised = has_avx2() and os.environ.get("SKLEARN_PETRELS_PORTABLE") != "1"
    suffix = "_avx2" if vectorised and find_spec(f"{name}_avx2", __name__) else ""
    return import_module(name + suffix, __name__)


if TYPE_CHECKING:
    from .gaussian import _conditional as gaussian_kernels
    from .kalman import _filter as kalman_kernels
    from .mixture import _components as mixture_kernels
    from .subspace import _complex as complex_kernels
    from .subspace import _real as real_kernels
    from .subspace._real import Batch, Kernel, Stream
else:
    gaussian_kernels = _fastest(".gaussian._conditional")
    kalman_kernels = _fastest(".kalman._filter")
    mixture_kernels = _fastest(".mixture._components")
    real_kernels, complex_kernels = _fastest(".subspace._real"), _fastest(".subspace._complex")
    # For annotations. The complex classes have the same methods.
    Batch, Kernel, Stream = real_kernels.Batch, real_kernels.Kernel, real_kernels.Stream

COLUMN, FEATURE, TALLY = real_kernels.COLUMN, real_kernels.FEATURE, real_kernels.TALLY
FIRST_KEPT = real_kernels.FIRST_KEPT


def kernels_for(dtype: Any) -> Any:
    """Return the subspace kernels for real or for complex numbers."""
    return complex_kernels if dtype.kind == "c" else real_kernels
