"""Test settings, and fixtures that run a test on each estimator."""

import os

# Before SciPy is imported, so that scikit-learn runs its array API check too.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # pytest-xdist already uses all cores

from functools import partial

import pytest
from hypothesis import settings

from sklearn_petrels import (
    GROUSETransformer,
    MixtureImputer,
    PASTTransformer,
    PETRELSTransformer,
    SubspaceAnomalyDetector,
    TemporalImputer,
)

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ESTIMATORS = {"petrels": PETRELSTransformer, "grouse": GROUSETransformer, "past": PASTTransformer}
VARIANTS = {
    **ESTIMATORS,
    "simplified": partial(PETRELSTransformer, variant="simplified"),
    "opast": partial(PASTTransformer, variant="orthonormal"),
}


@pytest.fixture(params=ESTIMATORS, scope="session")
def make(request):
    """A seeded constructor of each transformer."""
    return partial(ESTIMATORS[request.param], random_state=0)


@pytest.fixture(params=VARIANTS, scope="session")
def make_variant(request):
    """A seeded constructor of each transformer, and of each `variant`."""
    return partial(VARIANTS[request.param], random_state=0)


COMPLETERS = {
    name: partial(kind, 2, output="completed", random_state=0) for name, kind in ESTIMATORS.items()
} | {
    "mixture": partial(MixtureImputer, 1, random_state=0),
    "temporal": lambda: TemporalImputer(PETRELSTransformer(2, random_state=0)),
}
LEARNERS = COMPLETERS | {"detector": lambda: SubspaceAnomalyDetector(COMPLETERS["petrels"]())}


@pytest.fixture(params=COMPLETERS)
def completer(request):
    """An instance of each estimator that has `complete`."""
    return COMPLETERS[request.param]()


@pytest.fixture(params=LEARNERS)
def learner(request):
    """An instance of each estimator, including the anomaly detector."""
    return LEARNERS[request.param]()
