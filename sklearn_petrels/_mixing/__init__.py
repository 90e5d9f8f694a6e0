"""The model behind `MixtureImputer`: an ensemble of Gaussian mixtures.

`fit` (batch) and `learn` (stream) return a new `Model`. Its parts are:

- `Coding` turns the table into the numeric columns that the mixtures model.
- `Ensemble` averages groups of members. A `Member` has a `Mixture` for each subset of the coded
  columns. Most tables need only one subset.
- `CategoricalColumn` turns the ensemble's prediction into probabilities of categories.
- `Relations` enforces exact linear relations, such as parts that add up to a total.
- `ParameterUncertainty`, with each column's `Marginal`, lets an `Imputation` draw at random.

Here a "number" is a numeric column, and a "component" is one Gaussian of a mixture. `n_categories`
has each column's number of categories, which is zero for a numeric column.
"""

from .drawing import Imputation
from .fitting import fit, sample
from .marginals import Marginal
from .model import Model
from .options import Options
from .saving import restore, save, upgraded
from .streaming import learn
