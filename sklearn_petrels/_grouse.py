"""GROUSE: subspace tracking by gradient steps along geodesics of the Grassmannian.

The update and its equations are in `_kernels/subspace/updates/grouse.pxi`.
"""

from typing import Any, ClassVar

import numpy as np

from ._base import POSITIVE_OR_AUTO, StrOptions, SubspaceTransformer, with_shared_parts
from ._model import Method, Step
from ._model.settings import number


@with_shared_parts
class GROUSETransformer(SubspaceTransformer):
    """Online PCA and matrix completion with missing values, by gradient descent (GROUSE).

    Learns a low-rank subspace from rows with missing values, and tracks it as it changes. It has
    the same methods as ``PETRELSTransformer``.

    GROUSE rotates the subspace towards each new row. Let p be the row's reconstruction from the
    subspace, and r its residual on the observed entries. The rotation is by an angle θ in the
    plane of p and r.

    An update takes O(n_features × rank + n_observed × rank²) time. The model stores
    2 × n_features × rank numbers.

    Parameters
    ----------
    {n_components}
    step : {"adaptive", "greedy", "constant", "diminishing"}, default="adaptive"
        The rule for the angle θ.

        - "greedy" is arctan(‖r‖ / ‖p‖). It fits each row exactly, and is best without noise.
        - "constant" is η ‖r‖ ‖p‖, where η is ``step_size``.
        - "diminishing" is η ‖r‖ ‖p‖ / n, where n is the number of rows seen.
        - "adaptive" learns which fraction of the greedy step to take. With this rule, ``fit``
          uses the batch solver by default, and takes no gradient steps; see ``solver``.
    step_size : float or "auto", default="auto"
        The step size η, or with ``step="adaptive"`` the largest fraction of the greedy step. "auto"
        works for data of any scale: "constant" then takes half the greedy step, and "diminishing"
        takes a fraction that decreases as 1 / n.
    {parameters}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    PETRELSTransformer : Subspace tracking by recursive least squares; usually more accurate.

    PASTTransformer : Subspace tracking for rows with few or no missing values.

    References
    ----------
    L. Balzano, R. Nowak and B. Recht, "Online identification and tracking of subspaces
    from highly incomplete information", Allerton Conference, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import GROUSETransformer
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 2)) @ rng.normal(size=(2, 20))
    >>> X[rng.random(X.shape) < 0.3] = np.nan
    >>> model = GROUSETransformer(2, step="greedy", center=False, random_state=0)
    >>> bool(model.track(X).residual[-1] < 1e-6)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **SubspaceTransformer._parameter_constraints,
        "step": [StrOptions({step.name.lower() for step in Step})],
        "step_size": POSITIVE_OR_AUTO,
    }

    def __init__(
        self,
        n_components: float | str | None = "auto",
        *,
        step: str = "adaptive",
        step_size: float | str = "auto",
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
        self.step = step
        self.step_size = step_size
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
        return {
            "method": Method.GROUSE,
            "step": Step[self.step.upper()],
            "step_size": number(self.step_size),
        }
