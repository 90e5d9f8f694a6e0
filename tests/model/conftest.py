import pytest

from sklearn_petrels._kernels.gaussian import _conditional
from sklearn_petrels._model import gaussian


@pytest.fixture(params=["fastest", "portable"])
def each_build(request, monkeypatch):
    """Run a test with each compiled build of the Gaussian kernel."""
    if request.param == "portable":
        monkeypatch.setattr(gaussian, "solve_subsets", _conditional.solve_subsets)
