"""PETRELS: a recursive least-squares problem for each feature.

The update itself, beside its equations, is in `_kernels/subspace/updates/petrels.pxi`.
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
    """Learn and track a subspace from incomplete rows by recursive least squares.

    Each row's coefficients are solved from its observed entries. Each observed feature
    then refits its own row of the basis to its whole discounted past. This is the most
    accurate of the three estimators, and the one to try first.

    A step costs O(n_observed × rank³) with a small constant, however many features there
    are. The model holds n_features × rank² / 2 numbers.

    Parameters
    ----------
    {n_components}
    {discount_factor}
    variant : {"full", "simplified"}, default="full"
        "simplified" keeps one correlation matrix for all features instead of one for
        each, and so only n_features × rank numbers.
    subspace_alpha : float or callable, default=0
        μ, the weight of a penalty on the squared norm of the basis. A callable gives μ
        for row n = 1, 2, ...
    delta : float or "auto", default="auto"
        δ: each inverse correlation matrix starts as δ I, so a small δ trusts ``init``.
        "auto" leaves the start to the damping, at any scale; without damping it is 1.
    damping : float or "auto", default="auto"
        How many typical rows' worth of inertia a step has; "auto" is 0.3. Zero switches
        off every safeguard that alters the iterates: the inertia, keeping the basis
        orthonormal, the guard against runaway components, and the priors of a batch ``fit``.
    {parameters}

    Attributes
    ----------
    {attributes}
    {discount_factor_}

    Notes
    -----
    With ``center=False, alpha=0, damping=0`` and numbers for ``delta`` and
    ``discount_factor``, ``partial_fit`` is exactly Algorithm 1 of the paper.

    A default ``fit`` does not run that recursion. Each of its passes solves the same least-squares
    problems at λ = 1, once for all rows. ``solver="stream"`` runs the recursion itself.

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
