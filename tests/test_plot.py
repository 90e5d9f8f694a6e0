"""The Display classes."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SEED
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from sklearn_petrels import MixtureImputer, PETRELSTransformer
from sklearn_petrels.datasets import make_sensor_array, make_subspace_stream
from sklearn_petrels.metrics import subspace_error
from sklearn_petrels.plot import CompletionDisplay, ConvergenceDisplay, FillsDisplay, ModesDisplay

DATA = make_subspace_stream(120, 12, rank=2, observed=8, change_points=[50], random_state=SEED)
TRACKER = PETRELSTransformer(2, random_state=1)
FORMS = [
    (np.asarray, np.nan),
    (np.ndarray.tolist, np.nan),
    (np.ma.masked_invalid, np.nan),
    (lambda X: pd.DataFrame(X, index=np.arange(len(X))[::-1]).astype("Float64"), np.nan),
    (lambda X: pl.DataFrame(X).fill_nan(None), np.nan),
    (lambda X: np.nan_to_num(X, nan=-200), -200),
    (lambda X: sparse.coo_matrix(np.nan_to_num(X)), "unstored"),
]


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_convergence_follows_the_truth_of_each_row():
    display = ConvergenceDisplay.from_estimator(TRACKER, DATA.X, components=DATA.components_at)
    expected = [
        subspace_error(
            DATA.components_at(n - 1), clone(TRACKER).partial_fit(DATA.X[:n]).components_
        )
        for n in (50, 100, 120)
    ]
    assert_allclose(display.line_.get_data(), [[50, 100, 120], expected])
    assert (display.ax_.get_yscale(), display.ax_.get_ylabel()) == ("log", "Subspace error")
    assert not hasattr(TRACKER, "components_")


@pytest.mark.parametrize(("convert", "missing_values"), FORMS)
def test_convergence_without_the_truth_shows_residuals(convert, missing_values):
    tracker = clone(TRACKER).set_params(missing_values=missing_values)
    display = ConvergenceDisplay.from_estimator(tracker, convert(DATA.X), block_size=40)
    residuals = clone(TRACKER).track(DATA.X).residual
    assert_allclose(display.errors, np.median(residuals.reshape(3, 40), axis=1))


def test_curves_share_axes_and_take_styles():
    first = ConvergenceDisplay.from_estimator(TRACKER, DATA.X, components=DATA.components)
    second = ConvergenceDisplay([1, 2], [1, 0.1], name="other").plot(first.ax_, color="red")
    names = [text.get_text() for text in first.ax_.get_legend().get_texts()]
    assert names == ["PETRELSTransformer", "other"]
    assert (second.figure_, second.line_.get_color()) == (first.figure_, "red")


def test_modes_are_drawn_at_their_frequencies():
    X = make_sensor_array(300, 16, scenes=[{0.3: 1}], observed=12, random_state=SEED).X
    tracker = PETRELSTransformer(3, center=False, allow_complex=True, random_state=1)
    display = ModesDisplay.from_estimator(tracker, X, threshold=0.3, block_size=150)
    points = np.array(sorted(display.scatter_.get_offsets().tolist()))
    assert_allclose(points, [[150, 0.3], [300, 0.3]], atol=2e-3)
    assert_allclose(display.scatter_.get_array(), 1, atol=0.25)
    assert len(display.figure_.axes) == 2
    empty = ModesDisplay.from_estimator(tracker, X, threshold=9, colorbar=False, norm="linear")
    assert len(empty.rows) == 0
    assert len(empty.figure_.axes) == 1


@pytest.mark.parametrize(("convert", "missing_values"), FORMS)
def test_completion_leaves_missing_values_blank(convert, missing_values):
    X = convert(DATA.X[50:])  # the rows after the change point, which share one subspace
    model = clone(TRACKER).set_params(missing_values=missing_values).fit(X)
    observed, completed = CompletionDisplay.from_estimator(model, X).images_
    assert_array_equal(observed.get_array().filled(np.nan), DATA.X[50:])
    assert_array_equal(completed.get_array(), model.complete(X))
    assert observed.get_clim() == completed.get_clim()


def test_complex_entries_are_shown_by_magnitude_on_given_axes():
    figure, axes = plt.subplots(1, 2)
    display = CompletionDisplay([[3 + 4j, np.nan]], [[3 + 4j, -2j]]).plot(axes, vmax=9)
    assert_array_equal(display.images_[1].get_array(), [[5, 2]])
    assert display.images_[0].get_clim() == (2, 9)
    assert display.figure_ is figure


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="block_size"):
        ConvergenceDisplay.from_estimator(TRACKER, DATA.X, block_size=0)
    with pytest.raises(ValueError, match="same shape"):
        CompletionDisplay(DATA.X, DATA.X.T).plot()
    with pytest.raises(ValueError, match="two axes"):
        CompletionDisplay(DATA.X, DATA.signal).plot(plt.gca())


@pytest.mark.parametrize("Display", [ConvergenceDisplay, ModesDisplay, CompletionDisplay])
def test_without_matplotlib_the_extra_is_named(monkeypatch, Display):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"sklearn-petrels\[plot\]"):
        Display.from_estimator(TRACKER, DATA.X)


def test_imputed_and_observed_values_get_a_histogram_each(completer):
    X = pd.DataFrame(DATA.X[:, :3], columns=list("abc")).fillna({"c": 0})
    display = FillsDisplay.from_estimator(completer.fit(X), X)
    assert [ax.get_xlabel() for ax in display.axes_] == ["a", "b"]
    parts = X["b"].dropna(), completer.complete(X)["b"][X["b"].isna()]
    for patch, part in zip(display.axes_[1].patches, parts, strict=True):
        shares, edges, _ = patch.get_data()
        assert_allclose(shares, np.histogram(part, edges)[0] / len(part))
    assert list(FillsDisplay.from_estimator(completer, X, features=[2, "a"]).filled) == ["c", "a"]
    with pytest.raises(ValueError, match="features among the columns"):
        FillsDisplay.from_estimator(completer, X, features=["z"])


def test_a_categorical_column_gets_a_bar_for_each_category():
    X = pl.DataFrame({"x": [0.0, 0.1, 9, 0.2, 9.1] * 8, "side": ["l", "l", "r", "l", "r"] * 8})
    X[2, "side"] = "?"
    ax = FillsDisplay.from_estimator(MixtureImputer(1, missing_values="?").fit(X), X).axes_[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["l", "r"]
    assert_allclose([patch.get_data()[0] for patch in ax.patches], [[24 / 39, 15 / 39], [0, 1]])
