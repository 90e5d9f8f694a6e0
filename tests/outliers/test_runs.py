"""Runs of similar values in time."""

import numpy as np
from helpers import generator

from sklearn_petrels._outliers import Runs, Screen, is_alone, lengths_after


def test_a_lasting_shift_forms_a_run_but_a_stuck_error_code_does_not():
    X, series = generator(0).normal(size=(400, 1)), np.zeros(400, np.int64)
    fences = Screen.blank(np.ones(1, bool)).updated(X).fences
    X[100:120] += 100
    X[200], X[300:320] = 100, -9999
    lengths = Runs.blank(1, 1).follow(X, series, fences) + lengths_after(X, series, fences)
    alone = is_alone(X, lengths, fences) & (np.abs(X) > 50)
    assert np.flatnonzero(alone).tolist() == [200, *range(300, 320)]
