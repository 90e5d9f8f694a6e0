"""The fast path for streams of complete rows: one shared R, projections and rank-one updates."""

import pickle

import numpy as np
import pytest
from helpers import error, generator, small
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import InputWarning, PETRELSTransformer


def complete_then_incomplete(n_features, rank, dtype=float):
    X = small(260, n_features, rank=rank, observed=1.0, noise=0.1, dtype=dtype).X
    X[200:][generator(0).random((60, n_features)) < 0.2] = np.nan
    return X


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("n_features", "rank"), [(15, 3), (70, 20)])
def test_petrels_makes_the_steps_of_algorithm_1_before_and_after_a_missing_value(
    n_features, rank, dtype
):
    X, discount = complete_then_incomplete(n_features, rank, dtype), 0.99
    D = generator(1).normal(size=(n_features, rank)).astype(dtype)
    paper = {"alpha": 0, "damping": 0, "delta": 1.0, "center": False, "allow_complex": True}
    found = PETRELSTransformer(rank, discount_factor=discount, init=D.T, **paper).track(X)

    R, expected = np.tile(np.eye(rank, dtype=dtype), (n_features, 1, 1)), []
    for x in X:
        seen = x == x
        a = np.linalg.lstsq(D[seen], x[seen], rcond=None)[0]
        expected.append(D @ a)
        R *= discount
        R[seen] += np.outer(a, a.conj())
        D[seen] += (x - D @ a)[seen, None] * np.linalg.solve(R[seen], a[None, :, None])[
            ..., 0
        ].conj()
    assert_allclose(found.reconstruction, expected, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"output": "completed"}, {"center": False, "alpha": 0}])
@pytest.mark.parametrize(("n_features", "rank"), [(15, 3), (100, 20)])
def test_splitting_and_pickling_change_nothing(make_variant, options, n_features, rank):
    X = complete_then_incomplete(n_features, rank)
    whole, split = (make_variant(rank, **options) for _ in range(2))
    parts = []
    for block in np.split(X, [1, 2, 9, 70, 71, 72, 140, 203]):
        parts.append(split.track(block).reconstruction)
        split = pickle.loads(pickle.dumps(split))
    assert_array_equal(np.vstack(parts), whole.track(X).reconstruction)


@pytest.mark.parametrize("rank", [3, 20])
def test_noiseless_rows_are_learned_to_machine_precision(make_variant, rank):
    data = small(4000, 60, rank=rank, observed=1.0, noise=0)
    assert error(data, make_variant(rank).partial_fit(data.X + 100)) < 1e-16


def test_the_input_is_neither_changed_nor_kept(learner):
    X = small(400, 12, observed=1.0).X
    X.flags.writeable = False
    before = pickle.dumps(learner.fit(X))
    X.flags.writeable = True
    X[:] = 0
    assert pickle.dumps(learner) == before


@pytest.mark.parametrize(
    "options",
    [
        {"output": "completed"},
        # Clearing `complete` also changes how the columns' means are sampled. With
        # output="coefficients", the automatic discount factor depends on those means.
        {"alpha": 0.1, "discount_factor": 0.95},
        {"noise": "per_row", "discount_factor": 0.95},
    ],
)
def test_a_shared_r_gives_the_same_steps_as_an_r_for_each_feature(options):
    X = complete_then_incomplete(15, 3)
    shared, separate = (PETRELSTransformer(3, random_state=0, **options) for _ in range(2))
    for model in (shared, separate):
        model.partial_fit(X[:1])
    separate._tracker.state.tally["complete"] = 0
    assert_allclose(shared.track(X).reconstruction, separate.track(X).reconstruction, atol=1e-9)


def test_a_huge_outlier_among_the_first_complete_rows_gives_a_warning(make):
    X = small(200, observed=1.0).X
    X[60, 4] = 1e7
    with pytest.warns(InputWarning, match="column 4"):
        make(3).partial_fit(X)
