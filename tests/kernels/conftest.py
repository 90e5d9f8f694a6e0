import numpy as np
import pytest

from sklearn_petrels import _kernels
from sklearn_petrels._kernels.subspace import _complex, _real


@pytest.fixture(params=["fastest", "portable", "complex", "portable complex"])
def dtype(request, monkeypatch):
    """The data's dtype. The test runs on each build of the subspace kernels."""
    if request.param == "portable":
        monkeypatch.setattr(_kernels, "real_kernels", _real)
    if request.param == "portable complex":
        monkeypatch.setattr(_kernels, "complex_kernels", _complex)
    return np.complex128 if "complex" in request.param else np.float64
