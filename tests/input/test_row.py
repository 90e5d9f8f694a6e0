"""A single row, given as a dict or a Series."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_petrels import TemporalImputer

from .tables import TIMES, table


def test_one_row_may_be_a_dict_or_a_series(completer):
    X = table()
    expected, row = completer.fit(X).complete(X[4:5]).iloc[0], X.iloc[4]
    assert completer.complete(row).equals(expected)
    assert completer.complete({"b": row["b"], "a": row["a"]}) == expected.to_dict()
    assert_allclose(completer.transform(row.to_dict()), [expected])
    completer.partial_fit(row)
    with pytest.raises(ValueError, match=r"dict.*\['c'\]"):
        completer.complete({"c": 1.0})
    with pytest.raises(TypeError, match="dict of columns"):
        completer.complete(X.to_dict("list"))
    with pytest.raises(ValueError, match=r"X is a dict.*named columns"):
        completer.fit(X.to_numpy()).complete(row.to_dict())


def test_the_name_of_a_series_is_the_time_of_its_row():
    X = table().set_axis(TIMES)
    models = [TemporalImputer().fit(X[:40]) for _ in range(2)]
    rows = [models[0].track(row).completed for _, row in X[40:].iterrows()]
    assert_allclose(pd.DataFrame(rows), models[1].track(X[40:]).completed)
