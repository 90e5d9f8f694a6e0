"""Combine the results of multiple imputation by Rubin's rules."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import Bunch

from ._input.checks.arguments import check_number, finite_array

__all__ = ["pool"]


def pool(
    estimates: ArrayLike, variances: ArrayLike, *, df: float | None = None, level: float = 0.95
) -> Bunch:
    """Pool estimates from multiply imputed data sets by Rubin's rules.

    Run the same analysis on each imputed data set, and pass the results here. The pooled standard
    error includes the uncertainty due to the missing values. The degrees of freedom are those of
    Barnard and Rubin (1999).

    Parameters
    ----------
    estimates : array-like of shape (n_imputations, ...)
        The estimates from each imputed data set. At least two data sets are needed.
    variances : array-like of shape (n_imputations, ...)
        The squared standard errors of the estimates.
    df : float, default=None
        The degrees of freedom that the analysis would have on complete data. For a linear
        regression, that is the number of rows minus the number of coefficients. None assumes a
        large sample.
    level : float in (0, 1), default=0.95
        The confidence level of the interval.

    Returns
    -------
    result : Bunch
        A dictionary-like object with these attributes, each shaped like ``estimates[0]``:

        - ``estimate``: the pooled estimate.
        - ``std_error``: its standard error.
        - ``df``: the pooled degrees of freedom.
        - ``low``, ``high``: the limits of the confidence interval.
        - ``missing_information``: the fraction of missing information.

    Examples
    --------
    >>> from sklearn_petrels.pooling import pool
    >>> result = pool([2.3, 2.1, 2.6, 2.2], [0.09, 0.10, 0.09, 0.11], df=48)
    >>> print(f"{result.estimate:.2f} ({result.low:.2f} to {result.high:.2f})")
    2.30 (1.44 to 3.16)
    """
    estimates, variances = (
        finite_array(estimates, "estimates"),
        finite_array(variances, "variances"),
    )
    if estimates.shape != variances.shape or estimates.ndim == 0 or len(estimates) < 2:
        raise ValueError(
            "estimates and variances must have the same shape, with at least two imputations along "
            f"the first axis; got {estimates.shape} and {variances.shape}."
        )
    if np.iscomplexobj([estimates, variances]) or (variances < 0).any():
        raise ValueError(
            "estimates must be real, and variances real and non-negative. Pass the squared "
            "standard errors as variances."
        )
    check_number(level, "level", min_val=0, max_val=1, include_boundaries="neither")
    m, estimate = len(estimates), estimates.mean(axis=0)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    missing_fraction = between / np.where(total > 0, total, 1)
    with np.errstate(divide="ignore"):
        inverse_df = missing_fraction**2 / (m - 1)
        if df is not None and df != np.inf:
            check_number(df, "df", min_val=0, include_boundaries="neither")
            inverse_df += (df + 3) / ((df + 1) * df * (1 - missing_fraction))
        pooled_df = 1 / inverse_df
    half_width = np.where(
        pooled_df > 0, special.stdtrit(pooled_df, (1 + level) / 2), np.inf
    ) * np.sqrt(total)
    return Bunch(
        estimate=estimate,
        std_error=np.sqrt(total),
        df=pooled_df,
        low=estimate - half_width,
        high=estimate + half_width,
        missing_information=missing_fraction + (1 - missing_fraction) * 2 / (pooled_df + 3),
    )
