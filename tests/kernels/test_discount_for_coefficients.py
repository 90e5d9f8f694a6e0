"""With output="coefficients", the automatic window is tuned to estimate the subspace.

With output="completed" it is tuned to impute the next row. The setting is called `lasting`.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import drifting, error, generator, imputation_error, small
from scipy.signal import lfilter

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels.metrics import subspace_error


def test_a_stream_approaches_the_batch_fit_on_a_constant_subspace(make):
    """The ratio varies between data sets, so the errors are summed over several."""
    streamed = batch = 0
    for seed in range(3):
        data = small(6000, 150, observed=0.5, noise=0.2, seed=seed)
        streamed += error(data, make(3).partial_fit(data.X))
        batch += error(data, make(3).fit(data.X))
    assert streamed < 1.8 * batch


def test_autocorrelated_rows_are_not_overfitted(make):
    """Three strong and twelve weak components, all of which change slowly."""
    rng = generator(0)
    basis = np.linalg.qr(rng.normal(size=(40, 15)))[0].T
    A = lfilter([1], [1, -0.95], rng.normal(size=(4000, 15)), axis=0)
    X = A * np.repeat([4, 1], [3, 12]) @ basis + 0.05 * rng.normal(size=(4000, 40))
    X[rng.random(X.shape) < 0.3] = np.nan
    for_coefficients, for_imputation = (
        subspace_error(basis[:3], make(3, output=output).partial_fit(X).components_)
        for output in ("coefficients", "completed")
    )
    assert for_coefficients < 0.35 * for_imputation


def test_a_drift_is_still_followed(make):
    truth, X = drifting(0.02)
    for_coefficients, for_imputation = (
        imputation_error(
            make(3, output=output, scale=False).track(X).completed, truth, X, slice(300, None)
        )
        for output in ("coefficients", "completed")
    )
    assert for_coefficients < 1.05 * for_imputation


def test_changing_output_in_mid_stream_does_not_change_the_rule():
    X = small(3000).X
    changed, kept = (PETRELSTransformer(3, random_state=0).partial_fit(X[:10]) for _ in range(2))
    changed = pickle.loads(pickle.dumps(changed.set_params(output="completed")))
    assert changed.partial_fit(X).discount_factor_ == kept.partial_fit(X).discount_factor_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stream_saved_by_an_earlier_release_keeps_its_rule():
    path = Path(__file__).parents[1] / "fixtures/format_3/past.pkl"
    model = pickle.loads(path.read_bytes())["model"].set_params(discount_factor="auto")
    assert model.output == "coefficients"
    assert not model.partial_fit(small(9, 5, rank=2).X)._tracker.settings.lasting
