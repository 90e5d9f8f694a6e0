"""Column labels are recorded by `fit` and checked in later calls."""

import numpy as np
import pandas as pd
import pytest
from helpers import small, snapshot

X = small(40, 5, rank=2).X
NAMES = list("abcde")
FRAME = pd.DataFrame(X, columns=NAMES)
LABELS = {
    "years": range(2001, 2006),
    "numbered": range(5),
    "floats": [0.5, 1.5, np.nan, 3, 4],
    "dates": pd.date_range("2024", periods=5),
    "pairs": pd.MultiIndex.from_arrays([list("aabbc"), [1, 2, 1, 2, 1]]),
}


@pytest.mark.parametrize("labels", LABELS)
def test_labels_of_any_type_are_checked(learner, labels):
    frame = pd.DataFrame(X, columns=LABELS[labels])
    model = learner.fit(frame).partial_fit(frame.copy()).partial_fit(X)
    before = snapshot(model)
    with pytest.raises(ValueError, match=r"(?s)same order.*X.reindex\(columns="):
        model.partial_fit(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match=r"(?s)now missing.*X.reindex\(columns="):
        model.partial_fit(frame.iloc[:, 1:])
    assert snapshot(model) == before


def test_the_suggested_reindex_fixes_mismatched_columns(completer):
    model, X = completer.fit(FRAME), FRAME.drop(columns="b").assign(z=1.0)
    with pytest.raises(ValueError, match=r"(?s)unseen.*- z\n.*missing.*- b\n") as error:
        model.complete(X)
    assert "X.reindex(columns=model.feature_names_in_)" in str(error.value)
    assert model.complete(X.reindex(columns=model.feature_names_in_)).notna().all(axis=None)


def test_labels_are_refused_before_any_pass(learner):
    with pytest.raises(TypeError, match="string names"):
        learner.fit(FRAME.assign(a=np.inf).rename(columns={"b": 1}))
