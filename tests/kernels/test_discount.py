"""The automatic discount factor follows the subspace."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import assert_valid, drifting, generator, imputation_error, small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.exceptions import NotFittedError

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer

KINDS = {
    "petrels": PETRELSTransformer,
    "simplified": partial(PETRELSTransformer, variant="simplified"),
    "past": PASTTransformer,
    "opast": partial(PASTTransformer, variant="orthonormal"),
}
LATER = slice(300, None)


@pytest.fixture(params=KINDS, scope="module")
def make(request):
    return partial(KINDS[request.param], 3, random_state=0)


def memory(model):
    return 1 / (1 - model.discount_factor_)


def regret(make, truth, X):
    """The error under "auto", over that of the best number in hindsight."""
    auto, *fixed = (
        imputation_error(make(discount_factor=factor).track(X).completed, truth, X, LATER)
        for factor in ("auto", 0.8, 0.9, 0.95, 0.98, 0.995, 1)
    )
    return auto / min(fixed)


@pytest.mark.parametrize("speed", [0, 0.003, 0.03])
@pytest.mark.parametrize(("dtype", "scale"), [(float, False), (float, True), (complex, True)])
def test_it_is_near_the_best_number(make, speed, dtype, scale):
    make = partial(make, scale=scale, allow_complex=True)
    assert regret(make, *drifting(speed, dtype=dtype)) < 1.1


def test_outages_lengthen_the_memory():
    rng = generator(0)
    slow = lfilter([0.3], [1, -0.95], rng.normal(size=(1500, 43)), axis=0)
    X = slow[:, :3] @ rng.normal(size=(3, 40)) + 0.2 * slow[:, 3:]
    out = np.repeat(generator(2).random((30, 40)) < 0.2, 50, axis=0)
    scattered, long = (
        memory(PETRELSTransformer(3, random_state=0).partial_fit(np.where(missing, np.nan, X)))
        for missing in (generator(3).permuted(out, axis=0), out)
    )
    assert long > 3 * scattered


def test_the_memory_shortens_in_a_drift_and_grows_again(make):
    model = make()
    still, moving, again = (
        memory(model.partial_fit(drifting(speed, 3000)[1])) for speed in (0, 0.03, 0)
    )
    assert min(still, again) > 100
    assert moving < 20


def test_a_jump_shortens_it_at_once(make):
    X = small(3008, 40, change_points=[3000]).X
    model = make().partial_fit(X[:3000])
    assert memory(model) > 100
    assert memory(model.partial_fit(X[3000:])) < 20


def test_a_wide_stream_is_judged_by_a_sample_of_its_features(make):
    data = small(1200, 400, observed=0.8, noise=0.3, rotation=3e-3)
    assert regret(make, data.signal, data.X) < 1.1


@given(cuts=st.lists(st.integers(1, 299), max_size=5, unique=True).map(sorted))
def test_cuts_and_saving_change_nothing(make, cuts):
    X, model = drifting(0.03, 300)[1], make(scale=True)
    for block in np.split(X, cuts):
        assert 0 < model.partial_fit(block).discount_factor_ < 1
        model = pickle.loads(pickle.dumps(model))
    whole = make(scale=True).partial_fit(X)
    assert model.discount_factor_ == whole.discount_factor_
    assert_array_equal(model.track(X).completed, whole.track(X).completed)


def test_empty_rows_make_it_forget_nothing(make):
    X = drifting(0.01, 600)[1]
    paused = np.vstack([X[:300], np.full((20_000, 40), np.nan), X[300:]])
    results = (make().track(rows).reconstruction[-300:] for rows in (X, paused))
    assert_allclose(*results, atol=1e-8)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(("columns", "value"), [(slice(None), 0), (slice(20), np.nan)])
def test_it_recovers_from_zeros_and_long_outages(make, scale, columns, value):
    truth, X = drifting(0.01, 24_000)
    X[1000:21_000, columns] = value
    model, last = make(scale=scale), slice(-1000, None)
    afresh = make(scale=scale).track(X[21_000:]).completed
    errors = [
        imputation_error(Y[last], truth[last], X[last]) for Y in (model.track(X).completed, afresh)
    ]
    assert errors[0] < 1.15 * errors[1]
    assert_valid(model)


@pytest.mark.parametrize("seed", range(4))
def test_columns_that_wake_up_while_others_are_out_do_not_swell_the_coefficients(seed):
    awake = np.arange(400)[:, None] - np.linspace(0, 150, 100)
    X = (1 + 0.3 * np.sin(awake / 20)) / (1 + np.exp(-awake / 4))
    X[np.repeat(generator(seed).random((8, 100)) < 0.2, 50, axis=0)] = np.nan
    model, largest = PETRELSTransformer(10, scale=True, noise="per_feature", random_state=0), 0
    for block in np.split(X, 40):
        largest = max(largest, np.abs(model.partial_fit(block)._tracker.state.moments).max())
    assert largest < 1e9


def test_the_attribute_is_the_factor_in_force(make):
    X = small().X
    with pytest.raises(NotFittedError):
        make().discount_factor_  # noqa: B018
    assert make().fit(X).discount_factor_ == 1
    assert 0.9 < make().fit(X).partial_fit(X).discount_factor_ < 1
    assert make(discount_factor=0.9).fit(X).discount_factor_ == 0.9
    assert (
        make(discount_factor=lambda n: 1 - 1 / (n + 1)).partial_fit(X[:9]).discount_factor_ == 0.9
    )
    assert not hasattr(GROUSETransformer().fit(X), "discount_factor_")


def test_auto_can_take_over_from_a_number(make):
    X = drifting(0.03)[1]
    model = make().partial_fit(X[:100]).set_params(discount_factor=0.999).partial_fit(X[100:1000])
    assert memory(model.set_params(discount_factor="auto").partial_fit(X[1000:])) < 20
