"""The batch fit, which treats the rows as one matrix. It is the same for every transformer.

Start at fit.py, which runs the solvers and switches between them.
"""

from .fit import fit_batch, fit_rank
from .passes import OnResult, Runner
from .pattern import unlinked_columns
from .problem import Problem
from .request import Request
