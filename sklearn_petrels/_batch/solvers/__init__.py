"""The solvers of a batch fit. Each is a `Solver`, and is independent of the others."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from ..estimate import Estimate
from ..passes import Pass
from ..problem import Problem
from .covariance.solver import covariance_em
from .iterated_svd.solver import iterated_svd
from .pca import pca
from .variational.solver import variational_pca

# A solver improves an initial estimate, and yields the result of each pass over the rows.
Solver: TypeAlias = Callable[[Problem, Estimate], Iterator[Pass[Estimate]]]

__all__ = ["Solver", "covariance_em", "iterated_svd", "pca", "variational_pca"]
