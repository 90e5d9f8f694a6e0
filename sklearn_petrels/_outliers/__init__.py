"""Which entries are outliers, judged without a fitted model: for every estimator.

An outlier lies beyond its column's `Fences`, and is supported neither by the rest of its row
(`screen.py`) nor by its neighbours in time (`runs.py`). `matrix.py` applies that to a batch fit.
The transformers' robust loss then goes by the residuals of their subspace.
"""

from .fences import Fences
from .findings import survey, tally, warn_of_decisive_values, warn_of_outliers, warn_of_spike
from .matrix import decisive_entries, inflated_columns, without_outliers
from .runs import Runs, is_alone, lengths_after
from .screen import Screen
