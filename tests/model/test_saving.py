"""Saved models continue exactly, those of earlier releases load, and damaged ones are refused."""

import copy
import io
import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import small
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from sklearn_petrels import (
    InputWarning,
    MixtureImputer,
    PETRELSTransformer,
    SubspaceAnomalyDetector,
    TemporalImputer,
    _series,
)
from sklearn_petrels._model.saving import FORMAT
from sklearn_petrels._series import upgraded
from sklearn_petrels.datasets import make_subspace_stream

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format_*/*.pkl"))


def copies(model, folder):
    joblib.dump(model, folder / "model")
    loaded = [joblib.load(folder / "model", mmap_mode=mode) for mode in (None, "r")]
    return [*loaded, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [(np.float64, {}), (np.complex64, {"loss": "huber", "noise": "per_feature"})],
)
def test_a_saved_stream_continues_exactly(make_variant, tmp_path, start, dtype, options):
    X = small(600, dtype=dtype).X
    model = getattr(make_variant(4, allow_complex=True, **options), start)(X[:203])
    saved = copies(model, tmp_path)
    expected = model.track(X[203:]).reconstruction
    for loaded in saved:
        assert_array_equal(loaded.track(X[203:]).reconstruction, expected, strict=True)
        assert_array_equal(loaded.components_, model.components_)
        assert loaded.n_samples_seen_ == 600


def test_a_saved_detector_continues_exactly(tmp_path):
    X = small().X
    detector = SubspaceAnomalyDetector().partial_fit(X[:100])
    saved = copies(detector, tmp_path)
    expected = detector.partial_fit(X[100:]).decision_function(X)
    for loaded in saved:
        assert_array_equal(loaded.partial_fit(X[100:]).decision_function(X), expected)


def swapped(content, dtype, shape):
    return np.frombuffer(content, dtype).reshape(shape).astype(dtype.newbyteorder())


class OtherByteOrder(pickle.Pickler):
    def reducer_override(self, value):
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            return swapped, (value.tobytes(), value.dtype, value.shape)
        return NotImplemented


@pytest.mark.parametrize("model", [MixtureImputer(2), TemporalImputer(), PETRELSTransformer(2)])
def test_a_model_from_a_machine_of_the_other_byte_order_continues_exactly(model):
    X, file = pd.DataFrame(small(120, 5).X).add_prefix("x"), io.BytesIO()
    if not isinstance(model, PETRELSTransformer):
        X = X.assign(sign=np.sign(X["x0"]).astype("category"), turn=list("abc") * 40)
    OtherByteOrder(file).dump(model.fit(X[:80]))
    loaded = pickle.loads(file.getvalue())
    assert loaded.partial_fit(X[80:]).complete(X).equals(model.partial_fit(X[80:]).complete(X))


def test_an_unfitted_model_is_saved_too(make):
    with pytest.raises(NotFittedError):
        pickle.loads(pickle.dumps(make(3))).transform(small().X)


def test_a_saved_model_names_no_class_but_its_own(make):
    """So that the private modules can be rearranged without breaking old files."""
    assert pickle.dumps(make(3).fit(small().X)).count(b"sklearn_petrels") == 1


def rms(errors):
    return np.sqrt(np.mean(np.abs(errors) ** 2))


def rows_of(X):
    """The stream that fixtures/generate.py took X from the end of, and the truth behind X."""
    # The saved files fix the seed, so it does not follow SEED.
    data = make_subspace_stream(
        130, 5, rank=2, observed=4, noise=0.1, dtype=X.dtype, random_state=0
    )
    cycle = np.resize(np.eye(5), data.X.shape)
    truth = (data.signal + cycle)[100:]
    assert np.nanmax(np.abs(X - truth)) < 0.5
    return data.X + cycle, truth


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_models_of_released_formats_load_and_continue(path):
    """Their results are unchanged, and they continue to learn as accurately as before."""
    saved = pickle.loads(path.read_bytes())
    model, X, ((method, expected), *later) = saved["model"], saved["X"], saved["calls"]
    tolerance = {"temporal": 0.01, "mixture": 0.02}.get(path.stem.split("_")[0], 1e-5)  # noise: 0.1
    assert_allclose(getattr(model, method)(X), expected, atol=tolerance)
    if not later:  # a table, with categories
        assert np.isfinite(model.partial_fit(X).transform(X)).all()
        return
    truth = rows_of(X)[1]
    for method, expected in later:
        result = getattr(model, method)(X)
        if path.match("format_1/temporal.pkl"):
            # Format 1 refitted in one step. Now a refit is spread over rows, so it comes later.
            assert rms((result.completed - expected)[:17]) < 0.05  # up to the next refit
            fresh = TemporalImputer().track(rows_of(X)[0]).completed[100:]
            assert rms(result.completed - truth) < 0.7 * rms(fresh - truth)
        elif method == "track":
            assert rms(result.completed - truth) < 1.05 * rms(expected - truth)
        elif method == "complete":
            assert rms(result - expected) < 0.25 * rms(expected - truth)
        elif method == "decision_function":
            assert rms(result - expected) < 0.25 * expected.std()


def test_there_is_a_fixture_for_each_estimator():
    released = max(int(path.parent.name.removeprefix("format_")) for path in FIXTURES)
    assert FORMAT in (released, released + 1)  # one new format serves a whole release
    names = {path.stem for path in FIXTURES if path.parent.name == f"format_{released}"}
    assert {"petrels", "grouse", "past", "temporal", "detector", "mixture"} <= names


@pytest.mark.parametrize("kind", [PETRELSTransformer, SubspaceAnomalyDetector])
def test_a_newer_format_is_refused(kind):
    state = kind().partial_fit(small().X).__getstate__()
    with pytest.raises(ValueError, match=rf"format {FORMAT + 1}.*Upgrade sklearn-petrels"):
        kind().__setstate__({**state, "_format": FORMAT + 1})


def test_a_damaged_model_is_refused(make):
    model = make(3).fit(small().X)
    state, arrays = model.__getstate__(), model._tracker.state.arrays()
    changes = [{"method": 9}, {"dtype": "int8"}, {"scale": np.zeros(20)}, {"reference": np.ones(3)}]
    for name, array in arrays.items():
        wrong = [array.ravel()[1:], np.full_like(array, np.nan), np.zeros(array.shape, "f")]
        changes += [{name: bad} for bad in (*wrong, "none" if name == "correlations" else None)]
    states = [{**state, "_model": {**state["_model"], **change}} for change in changes]
    for damaged in (*states, {**state, "n_components_": 9}, {**state, "n_features_in_": 21}):
        with pytest.raises(ValueError, match="damaged"):
            make().__setstate__(damaged)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_sampling_from_a_mixture_of_format_2_warns_until_it_has_seen_enough_rows():
    saved = pickle.loads(next(p for p in FIXTURES if p.match("format_2/mixture.pkl")).read_bytes())
    model, X = saved["model"].set_params(sample_posterior=True), saved["X"]
    with pytest.warns(InputWarning, match="release"):
        drawn = model.partial_fit(X[:2]).complete(X)[np.isnan(X)]
    assert len(set(drawn)) == len(drawn)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.partial_fit(rows_of(X)[0]).complete(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("level", [1000.0, -1000.0])
def test_an_old_panel_learns_no_constraints_from_its_centred_history(monkeypatch, level):
    def as_panel(state):
        """Decreasing series about a level. A panel's history has their means subtracted."""
        model, sums = state["_model"], np.repeat([[100 * level, 100]], 5, axis=1)
        history = np.linspace(1, -1, len(model["history"]))[:, None] * np.ones(5)
        model |= {"pooled": sums, "sums": sums, "history": history}
        return upgraded(state | {"_low": np.full(5, level - 1)})

    monkeypatch.setattr(_series, "upgraded", as_panel)
    saved = pickle.loads(next(p for p in FIXTURES if p.match("format_2/temporal.pkl")).read_bytes())
    assert_allclose(saved["model"].forecast(1), level, atol=5)
