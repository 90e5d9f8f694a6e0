"""PAST: subspace tracking by one recursive least-squares problem for the whole basis.

The update and its equations are in `_kernels/subspace/updates/past.pxi`.
"""

from typing import Any, ClassVar

import numpy as np

from ._base import (
    DISCOUNT_FACTORS,
    POSITIVE_OR_AUTO,
    Discounted,
    StrOptions,
    SubspaceTransformer,
    with_shared_parts,
)
from ._model import Method
from ._model.settings import AUTO, DAMPING, Schedule, number


@with_shared_parts
class PASTTransformer(SubspaceTransformer, Discounted):
    """Online PCA by projection approximation subspace tracking (PAST).

    Learns a low-rank subspace and tracks it as it changes. It is best for rows with few or no
    missing values, and has the same methods as ``PETRELSTransformer``.

    The missing values of each new row are imputed from the current subspace. The completed row
    then gives a rank-one update of the basis, by recursive least squares with a forgetting factor
    and one gain vector for all features.

    An update takes O(n_features × rank + n_observed × rank²) time. The model stores
    n_features × rank numbers.

    Parameters
    ----------
    {n_components}
    {discount_factor}
    variant : {"standard", "orthonormal"}, default="standard"
        "orthonormal" is OPAST, which keeps the basis orthonormal at every update.
    delta : float or "auto", default="auto"
        A number δ gives the textbook recursion, with the inverse correlation matrix initialised to
        δ I. "auto" damps each update slightly instead, which works for data of any scale.
    {parameters}

    Attributes
    ----------
    {attributes}
    {discount_factor_}

    See Also
    --------
    PETRELSTransformer : Subspace tracking for rows with many missing values.

    GROUSETransformer : Subspace tracking by gradient descent on the Grassmannian.

    References
    ----------
    B. Yang, "Projection approximation subspace tracking", IEEE Transactions on Signal
    Processing, 1995.

    K. Abed-Meraim, A. Chkeif and Y. Hua, "Fast orthonormal PAST algorithm", IEEE Signal
    Processing Letters, 2000.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import PASTTransformer
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 2)) @ rng.normal(size=(2, 20))
    >>> model = PASTTransformer(2, discount_factor=0.95, random_state=0)
    >>> bool(model.track(X).residual[-1] < 1e-6)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **SubspaceTransformer._parameter_constraints,
        "discount_factor": DISCOUNT_FACTORS,
        "variant": [StrOptions({"standard", "orthonormal"})],
        "delta": POSITIVE_OR_AUTO,
    }

    def __init__(
        self,
        n_components: float | str | None = "auto",
        *,
        discount_factor: Schedule | str = "auto",
        variant: str = "standard",
        delta: float | str = "auto",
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
        self.delta = delta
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
        delta = number(self.delta)
        return {
            "method": Method.PAST if self.variant == "standard" else Method.OPAST,
            "discount": number(self.discount_factor),
            "delta": delta,
            "damping": DAMPING if delta == AUTO else 0.0,
        }
