"""How a model begins: a stream's first state, and `fit`.

A static fit is the same for every update. It finds an `Estimate` in one of three ways, as
static.py chooses: by EM on the covariance of the columns (covariance_em.py) or of the rows
(turned.py), by shrinking singular values (shrinkage.py), or by EM on the coefficients
(variational.py).
"""

from .plan import Forwards, Plan, fit, start_stream
from .problem import Problem
from .stopping import Runner
from .subspace import Subspace, Tracking
from .wild import decisive_entries, sound_rows
