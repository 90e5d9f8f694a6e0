"""Rubin's rules."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_petrels.pooling import pool

ESTIMATES, VARIANCES = [2.31, 2.05, 2.62, 2.18, 2.44], [0.091, 0.104, 0.088, 0.097, 0.11]


@pytest.mark.parametrize(
    ("df", "freedom", "missing"),
    [(None, 28.264245693296, 0.416098931478), (23, 9.018198172064, 0.480003826263)],
)
def test_the_figures_are_those_of_pool_scalar_in_mice_3_15(df, freedom, missing):
    result = pool(ESTIMATES, VARIANCES, df=df, level=0.9)
    found = result.estimate, result.std_error**2, result.df, result.missing_information
    assert_allclose(found, [2.32, 0.1571, freedom, missing], rtol=1e-11)
    assert_allclose([result.low, result.high], stats.t.interval(0.9, freedom, 2.32, 0.1571**0.5))


def test_further_axes_are_pooled_independently():
    estimates, variances = generator(0).random((2, 6, 2, 3))
    result, one = (
        pool(estimates, variances, df=9),
        pool(estimates[:, 1, 2], variances[:, 1, 2], df=9),
    )
    assert_allclose([result[name][1, 2] for name in one], list(one.values()))


def test_imputations_that_agree_give_the_interval_of_complete_data():
    result = pool([[1, 5]] * 3, [[4, 0]] * 3)
    assert_allclose(result.high, [1 + 2 * stats.norm.ppf(0.975), 5])
    assert_allclose(result.missing_information, 0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1], [1]), {}, "at least two"),
        (([1, 2], [1, 2, 3]), {}, "same shape"),
        (([1, 2], [1, -1]), {}, "squared standard errors"),
        (([1, np.nan], [1, 1]), {}, "estimates has missing"),
        (([1, 2], [1, 1]), {"level": 95}, "level"),
        (([1, 2], [1, 1]), {"df": 0}, "df"),
    ],
)
def test_bad_arguments_are_explained(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        pool(*arguments, **options)
