"""The automatic discount factor adapts to how fast the subspace changes."""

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
# When a column that was almost zero suddenly is not, a stream warns of a huge outlier.
JUMPS_IN_SIZE = pytest.mark.filterwarnings("ignore::sklearn_petrels.InputWarning")


@pytest.fixture(params=KINDS, scope="module")
def make(request):
    return partial(KINDS[request.param], 3, random_state=0)


def window(model):
    return 1 / (1 - model.discount_factor_)


def median_window(model, X):
    """Learn from X, and return the median window over its second half. One value is noisy."""
    windows = [window(model.partial_fit(block)) for block in np.array_split(X, 20)]
    return np.median(windows[10:])


def regret(make, truth, X):
    """The error with "auto", divided by that with the best fixed discount factor."""
    auto, *fixed = (
        imputation_error(make(discount_factor=factor).track(X).completed, truth, X, LATER)
        for factor in ("auto", 0.8, 0.9, 0.95, 0.98, 0.995, 1)
    )
    return auto / min(fixed)


@pytest.mark.parametrize("speed", [0, 0.003, 0.03])
@pytest.mark.parametrize(("dtype", "scale"), [(float, False), (float, True), (complex, True)])
def test_auto_is_nearly_as_good_as_the_best_fixed_factor(make, speed, dtype, scale):
    make = partial(make, scale=scale, allow_complex=True)
    assert regret(make, *drifting(speed, dtype=dtype)) < 1.1


def test_long_gaps_lengthen_the_window():
    rng = generator(0)
    slow = lfilter([0.3], [1, -0.95], rng.normal(size=(1500, 43)), axis=0)
    X = slow[:, :3] @ rng.normal(size=(3, 40)) + 0.2 * slow[:, 3:]
    in_gap = np.repeat(generator(2).random((30, 40)) < 0.2, 50, axis=0)
    # With output="coefficients", the autocorrelation alone would make both windows long.
    make = partial(PETRELSTransformer, 3, output="completed", random_state=0)
    scattered, long = (
        window(make().partial_fit(np.where(missing, np.nan, X)))
        for missing in (generator(3).permuted(in_gap, axis=0), in_gap)
    )
    assert long > 10 * scattered


def test_the_window_shortens_during_a_drift_and_grows_again(make):
    model = make()
    before, during, after = (
        median_window(model, drifting(speed, 3000)[1]) for speed in (0, 0.03, 0)
    )
    assert min(before, after) > 100
    assert during < 20


def test_an_abrupt_change_shortens_the_window_at_once(make):
    X = small(3008, 40, change_points=[3000]).X
    model = make().partial_fit(X[:3000])
    assert window(model) > 100
    assert window(model.partial_fit(X[3000:])) < 20


def test_a_sample_of_the_features_is_enough_for_a_wide_stream(make):
    data = small(1200, 400, observed=0.8, noise=0.3, rotation=3e-3)
    assert regret(make, data.signal, data.X) < 1.1


@given(splits=st.lists(st.integers(1, 299), max_size=5, unique=True).map(sorted))
def test_splitting_and_pickling_change_nothing(make, splits):
    X, model = drifting(0.03, 300)[1], make(scale=True)
    for block in np.split(X, splits):
        assert 0 < model.partial_fit(block).discount_factor_ < 1
        model = pickle.loads(pickle.dumps(model))
    whole = make(scale=True).partial_fit(X)
    assert model.discount_factor_ == whole.discount_factor_
    assert_array_equal(model.track(X).completed, whole.track(X).completed)


def test_nothing_is_forgotten_during_empty_rows(make):
    X = drifting(0.01, 600)[1]
    with_empty_rows = np.vstack([X[:300], np.full((20_000, 40), np.nan), X[300:]])
    results = (make().track(rows).reconstruction[-300:] for rows in (X, with_empty_rows))
    assert_allclose(*results, atol=1e-8)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(
    ("columns", "value"), [pytest.param(slice(None), 0, marks=JUMPS_IN_SIZE), (slice(20), np.nan)]
)
def test_recovery_from_zeros_and_from_long_gaps(make, scale, columns, value):
    truth, X = drifting(0.01, 24_000)
    X[1000:21_000, columns] = value
    model, last = make(scale=scale), slice(-1000, None)
    restarted = make(scale=scale).track(X[21_000:]).completed
    errors = [
        imputation_error(Y[last], truth[last], X[last])
        for Y in (model.track(X).completed, restarted)
    ]
    assert errors[0] < 1.15 * errors[1]
    assert_valid(model)


@JUMPS_IN_SIZE
@pytest.mark.parametrize("seed", range(4))
def test_coefficients_stay_bounded_if_columns_grow_while_others_are_missing(seed):
    since_onset = np.arange(400)[:, None] - np.linspace(0, 150, 100)
    X = (1 + 0.3 * np.sin(since_onset / 20)) / (1 + np.exp(-since_onset / 4))
    X[np.repeat(generator(seed).random((8, 100)) < 0.2, 50, axis=0)] = np.nan
    model, largest = PETRELSTransformer(10, scale=True, noise="per_feature", random_state=0), 0
    for block in np.split(X, 40):
        largest = max(largest, np.abs(model.partial_fit(block)._tracker.state.moments).max())
    assert largest < 1e9


def test_the_attribute_is_the_current_discount_factor(make):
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


def test_a_fixed_factor_can_be_changed_to_auto(make):
    X = drifting(0.03, 2000)[1]
    model = make().partial_fit(X[:100]).set_params(discount_factor=0.999).partial_fit(X[100:1000])
    assert median_window(model.set_params(discount_factor="auto"), X[1000:]) < 20
