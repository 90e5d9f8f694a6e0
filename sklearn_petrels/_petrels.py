"""PETRELS: subspace tracking by recursive least squares for each feature.

The update and its equations are in `_kernels/subspace/updates/petrels.pxi`.
"""

from typing import Any, ClassVar

import numpy as np

from ._base import (
    DISCOUNT_FACTORS,
    NON_NEGATIVE,
    POSITIVE_OR_AUTO,
    Discounted,
    StrOptions,
    SubspaceTransformer,
    with_shared_parts,
)
from ._model import Method
from ._model.settings import AUTO, DAMPING, Schedule, number


@with_shared_parts
class PETRELSTransformer(SubspaceTransformer, Discounted):
    """Online PCA and matrix completion with missing values, by recursive least squares (PETRELS).

    Learns a low-rank subspace from rows with missing values, and tracks it as it changes. Use
    ``fit`` for a whole matrix, and ``partial_fit`` or ``track`` for a stream of rows.
    ``transform`` reduces the dimension, and ``complete`` imputes the missing values.

    For each new row, PETRELS estimates the coefficients from the observed entries. It then updates
    the loadings of each observed feature by recursive least squares with a forgetting factor. It is
    the most accurate of the three transformers, and the one to try first.

    An update takes O(n_observed × rank³) time with a small constant, whatever the number of
    features. The model stores n_features × rank² / 2 numbers.

    Parameters
    ----------
    {n_components}
    {discount_factor}
    variant : {"full", "simplified"}, default="full"
        "full" keeps a correlation matrix of the coefficients for each feature. "simplified" shares
        one among all features, so it stores only n_features × rank numbers.
    subspace_alpha : float or callable, default=0
        Regularisation strength μ for the squared norm of the basis. A callable takes the row
        number n = 1, 2, ... and returns μ.
    delta : float or "auto", default="auto"
        Each inverse correlation matrix is initialised to δ I, where δ is this number. A small δ
        keeps the basis close to ``init`` for longer. "auto" relies on the damping instead, which
        works for data of any scale. With ``damping=0``, "auto" means 1.
    damping : float or "auto", default="auto"
        How strongly each update is pulled towards the current basis, measured as the weight of
        that many typical rows. "auto" means 0.3. Zero turns off all the safeguards that change the
        results of the paper's algorithm: the damping itself, keeping the basis orthonormal, the
        protection against diverging components, and the priors of a batch ``fit``.
    {parameters}

    Attributes
    ----------
    {attributes}
    {discount_factor_}

    See Also
    --------
    GROUSETransformer : Subspace tracking by gradient descent on the Grassmannian.

    PASTTransformer : Subspace tracking for rows with few or no missing values.

    MixtureImputer : Imputation of tables with Gaussian mixtures.

    TemporalImputer : Imputation of time series.

    Notes
    -----
    With ``center=False, alpha=0, damping=0`` and numbers for ``delta`` and
    ``discount_factor``, ``partial_fit`` is exactly Algorithm 1 of the paper.

    By default, ``fit`` does not run that recursion. Each of its passes solves the same
    least-squares problems with λ = 1, once for all rows. To run the recursion, pass
    ``solver="stream"``.

    The values are assumed to be missing at random: whether a value is missing may depend on the
    observed values, but not on the missing value itself.

    References
    ----------
    Y. Chi, Y. C. Eldar and R. Calderbank, "PETRELS: Parallel Subspace Estimation and
    Tracking by Recursive Least Squares from Partial Observations", arXiv:1207.6353.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import PETRELSTransformer
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 40))
    >>> X = np.where(rng.random(truth.shape) < 0.5, np.nan, truth)
    >>> model = PETRELSTransformer().fit(X)
    >>> model.n_components_
    3
    >>> np.allclose(model.complete(X), truth, atol=1e-4)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **SubspaceTransformer._parameter_constraints,
        "discount_factor": DISCOUNT_FACTORS,
        "variant": [StrOptions({"full", "simplified"})],
        "subspace_alpha": [NON_NEGATIVE, callable],
        "delta": POSITIVE_OR_AUTO,
        "damping": [StrOptions({"auto"}), NON_NEGATIVE],
    }

    def __init__(
        self,
        n_components: float | str | None = "auto",
        *,
        discount_factor: Schedule | str = "auto",
        variant: str = "full",
        subspace_alpha: Schedule = 0,
        delta: float | str = "auto",
        damping: float | str = "auto",
        output: str = "coefficients",
        axes: str = "principal",
        center: bool = True,
        scale: bool | str = "auto",
        whiten: bool = False,
        alpha: float | str = "auto",
        penalty: str = "l2",
        noise: str = "shared",
        loss: str = "squared",
        missing_values: Any = np.nan,
        allow_complex: bool = False,
        solver: str = "auto",
        init: Any = "auto",
        max_iter: int = 200,
        tol: float = 1e-3,
        shuffle: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.discount_factor = discount_factor
        self.variant = variant
        self.subspace_alpha = subspace_alpha
        self.delta = delta
        self.damping = damping
        self.output = output
        self.axes = axes
        self.center = center
        self.scale = scale
        self.whiten = whiten
        self.alpha = alpha
        self.penalty = penalty
        self.noise = noise
        self.loss = loss
        self.missing_values = missing_values
        self.allow_complex = allow_complex
        self.solver = solver
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _update_settings(self) -> dict[str, Any]:
        damping, delta = number(self.damping), number(self.delta)
        return {
            "method": Method.PETRELS if self.variant == "full" else Method.SIMPLIFIED,
            "discount": number(self.discount_factor),
            "ridge": number(self.subspace_alpha),
            "delta": 1.0 if delta == AUTO and damping == 0 else delta,
            "damping": DAMPING if damping == AUTO else damping,
        }
