"""Tuning a stream's parameters with `tracking_scorer`."""

import pytest
from helpers import error, small
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_petrels import GROUSETransformer, PETRELSTransformer
from sklearn_petrels.model_selection import tracking_scorer


def tuned(model, grid, **options):
    X = small(1500, 40, observed=0.5, noise=0.3, **options).X
    search = GridSearchCV(model, grid, scoring=tracking_scorer, cv=TimeSeriesSplit(2))
    (best,) = search.fit(X).best_params_.values()
    return best


def test_tracking_scorer_picks_a_shorter_window_for_a_changing_stream():
    model, grid = PETRELSTransformer(3, random_state=0), {"discount_factor": [0.9, 0.97, 0.999]}
    assert tuned(model, grid, rotation=0.005) < tuned(model, grid) == 0.999
    model, grid = GROUSETransformer(3, step="constant", random_state=0), {"step_size": [1e-4, 2e-3]}
    assert tuned(model, grid, rotation=0.005) > tuned(model, grid)


def test_tracking_scorer_takes_a_pipeline_and_changes_nothing():
    data = small()
    pipeline = make_pipeline(StandardScaler(), PETRELSTransformer(3)).fit(data.X[:200])
    before = error(data, pipeline[-1])
    score = tracking_scorer(pipeline, data.X[200:])
    assert score == tracking_scorer(pipeline[-1], pipeline[0].transform(data.X[200:]))
    assert error(data, pipeline[-1]) == before
    with pytest.raises(TypeError, match="StandardScaler"):
        tracking_scorer(pipeline[0], data.X)
