"""Mixtures of subspaces, for `MixtureImputer`.

`fit` and `learn` return a new `Model`. Its `Ensemble` blends groups of members, on the columns of a
`Coding`. A member is a mixture (`gaussians.py`) for each subset of those, and most tables are one
subset. A `Category` turns the ensemble's answer into the chances of its levels, and `Relations`
make totals add up. An `Imputation` draws from the model, by its `ParameterUncertainty`
and each column's `Margin`.
"""

from .drawing import Imputation
from .fitting import fit, sample
from .margins import Margin
from .model import Model
from .options import Options
from .saving import restore, save, upgraded
from .streaming import learn
