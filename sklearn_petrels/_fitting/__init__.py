"""How a model begins: a stream's first state, and `fit`.

A static fit is the same for every update. It finds an `Estimate` by EM on the covariance
(dense.py) or on the coefficients (variational.py), as static.py chooses, and calibrates it.
"""

from .plan import Forwards, Plan, fit, start_stream

__all__ = ["Forwards", "Plan", "fit", "start_stream"]
