"""Mixtures of subspaces, for `MixtureImputer`.

An `Ensemble` blends teams of members. A member is a mixture (`gaussians.py`) for each panel of
columns, and most tables are one panel. `fit` and `learn` return a new ensemble.
"""

from .ensemble import Ensemble, as_array
from .fitting import fit
from .options import Options
from .saving import restore, save
from .streaming import learn

__all__ = ["Ensemble", "Options", "as_array", "fit", "learn", "restore", "save"]
