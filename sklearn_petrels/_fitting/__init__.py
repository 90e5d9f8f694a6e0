"""How a model begins: a stream's first state, and `fit`.

A static fit is the same for every update. It finds an `Estimate` by EM on the covariance
(covariance_em.py) or on the coefficients (variational.py), as static.py chooses, and calibrates it.
"""

from .plan import Forwards, Plan, fit, start_stream
from .problem import Problem
from .stopping import Runner
from .subspace import Subspace, Tracking
from .wild import decisive_entries, sound_rows
