"""Find the components that a fit still lacks: the leading singular vectors of its residuals."""

import numpy as np
from scipy import linalg

from ...._input import Array
from ...pattern import Normalised
from ...problem import Problem
from .posterior import TINY, Posterior

WIDTH = 16  # vectors, the most that the kernel accepts
# The ratio by which an eigenvalue clearly exceeds those of white noise, or the last round's.
CLEAR_RATIO = 1.1
# The pattern of missing values can create a false component from a true one. Their ratio is at
# most this number times `Problem.structure`.
PATTERN_ARTEFACT = 1.5


class ResidualSketch:
    """Subspace iteration on the scatter of the residuals. Each pass of the fit makes one round."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.is_settled, self.trace = problem, False, 0.0
        self.last: tuple[Array, Array, float] | None = None  # a basis, its product, and the trace
        n_features = problem.n_features
        n_rows = round(problem.summary.n_rows) - problem.settings.center
        self.basis = np.eye(n_features) if n_features <= WIDTH else None
        # More vectors than the rows can span would be rounding error.
        self.width = n_features if n_features <= WIDTH else min(WIDTH, max(n_rows, 1))

    def product(self, model: Posterior) -> Normalised:
        """Describe the product that the next pass is to make."""
        return Normalised.of(self.problem.summary, self.basis, WIDTH, model.noise)

    def update(self, product: Array, diagonal: Array) -> None:
        """Update the basis from that product and the diagonal of the scatter."""
        problem, product = self.problem, product[:, : self.width]
        if self.basis is not None:
            # With missing values, the scatter's diagonal sums over more rows than its other entries
            # do. Remove the excess, so that a column of high variance counts as a component only in
            # nearly complete data, as it does in PCA.
            varies = problem.varies
            excess = diagonal - varies * diagonal[varies].mean()
            share = max(problem.incompleteness, problem.per_feature)
            product -= share * excess[:, None] * self.basis
            self.last, before = (self.basis, product, diagonal.sum()), self.trace
            self.trace = float(np.vdot(self.basis, product).real)
            self.is_settled = len(product) <= WIDTH or not self.trace > CLEAR_RATIO * before
        self.basis = linalg.qr(product, mode="economic", check_finite=False)[0]

    def new_loadings(self, model: Posterior) -> Array:
        """Return loadings for the clear new components, or else for the most likely one.

        Return an empty array if the rank cannot grow.
        """
        problem, summary = self.problem, self.problem.summary
        sides = np.array([round(summary.n_rows), np.count_nonzero(problem.varies)])
        room = min(problem.rank, sides[0] - problem.settings.center, sides[1]) - model.rank
        if room <= 0:
            return np.empty(0)
        assert self.last is not None
        basis, product, total = self.last
        values, rotation = np.linalg.eigh(basis.conj().T @ product)
        values, rotation = values[::-1], rotation[:, ::-1]

        # The edge of the Marchenko-Pastur law, for the variance that the larger values leave. It is
        # too low once those include noise, so a small matrix adds only a few components at a time.
        left = np.maximum(sides[:, None] - model.rank - np.arange(len(values)), 1)
        edges = (total - np.cumsum(values) + values) * np.sum(left**-0.5, axis=0) ** 2
        least = np.maximum(
            CLEAR_RATIO * problem.prior_strength * edges,
            PATTERN_ARTEFACT * problem.structure * values[0],
        )
        n_new = 1 + np.flatnonzero(values > least).max(initial=0)
        n_new = min(n_new, room, max(sides.max() // 8, 1))

        # Missing entries shrink an eigenvalue towards the mean one, by their share.
        mean = total / sides[1] + TINY
        shares = np.maximum(1 + (values[:n_new] / mean - 1) / summary.density, 0.5) / sides[1]
        vectors = product @ rotation[:, :n_new] * Normalised.of(summary, None, 0).weights[:, None]
        sizes = summary.count @ np.abs(vectors) ** 2 / summary.n_entries + TINY
        return np.asarray(
            vectors * np.sqrt(np.outer(model.noise, shares / max(shares.sum(), 1) / sizes))
        )
