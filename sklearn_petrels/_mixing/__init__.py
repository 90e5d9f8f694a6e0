"""Mixtures of subspaces, for `MixtureImputer`.

An `Ensemble` blends groups of members. A member is a mixture (`gaussians.py`) for each subset of
columns, and most tables are one subset. `fit` and `learn` return a new ensemble.
"""

from . import effects
from .ensemble import Ensemble
from .fitting import fit, sample
from .options import Options
from .saving import restore, save, upgraded
from .streaming import learn
