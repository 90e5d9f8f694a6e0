"""Combine the analyses of several imputations."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn.utils import Bunch

from ._input.checks.arguments import check_number, finite_array

__all__ = ["pool"]


def pool(
    estimates: ArrayLike, variances: ArrayLike, *, df: float | None = None, level: float = 0.95
) -> Bunch:
    """Pool estimates by Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999).

    Parameters
    ----------
    estimates : array-like of shape (n_imputations, ...)
        What the same analysis gave on each completed table: at least two.
    variances : array-like of the same shape
        Their squared standard errors.
    df : float, default=None
        The degrees of freedom that the analysis would have on complete data, such as the rows
        less the coefficients of a regression. None stands for a large sample.
    level : float in (0, 1), default=0.95
        The confidence of the interval.

    Returns
    -------
    result : Bunch
        ``estimate``, ``std_error``, its degrees of freedom ``df``, the interval from ``low`` to
        ``high``, and the fraction of ``missing_information``. Each is shaped like one estimate.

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
            "estimates and variances must have one shape, with at least two imputations along the "
            f"first axis; got {estimates.shape} and {variances.shape}."
        )
    if np.iscomplexobj([estimates, variances]) or (variances < 0).any():
        raise ValueError("Pass real estimates, and their squared standard errors as variances.")
    check_number(level, "level", min_val=0, max_val=1, include_boundaries="neither")
    m, estimate = len(estimates), estimates.mean(axis=0)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = between / np.where(total > 0, total, 1)
    with np.errstate(divide="ignore"):
        inverse = share**2 / (m - 1)
        if df is not None and df != np.inf:
            check_number(df, "df", min_val=0, include_boundaries="neither")
            inverse += (df + 3) / ((df + 1) * df * (1 - share))
        freedom = 1 / inverse
    reach = np.where(freedom > 0, stdtrit(freedom, (1 + level) / 2), np.inf) * np.sqrt(total)
    return Bunch(
        estimate=estimate,
        std_error=np.sqrt(total),
        df=freedom,
        low=estimate - reach,
        high=estimate + reach,
        missing_information=share + (1 - share) * 2 / (freedom + 3),
    )
