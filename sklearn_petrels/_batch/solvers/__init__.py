"""The solvers of a batch fit. Each is a `Solver`, and none knows of the others."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from ..estimate import Estimate
from ..passes import Pass
from ..problem import Problem
from .covariance.solver import covariance_em
from .iterated_svd.solver import iterated_svd
from .pca import pca
from .variational.solver import variational_pca

# Improve a start, and yield the result of each pass over the rows, until the caller stops asking.
Solver: TypeAlias = Callable[[Problem, Estimate], Iterator[Pass[Estimate]]]

__all__ = ["Solver", "covariance_em", "iterated_svd", "pca", "variational_pca"]
