"""Find the entries that are outliers, without a fitted model. All estimators use this.

An outlier lies beyond its column's `Fences`, and is supported neither by the rest of its row
(`screen.py`) nor by its neighbours in time (`runs.py`). `matrix.py` applies the screen to a batch
fit, and `findings.py` reports the result. The transformers' robust loss is separate: it uses the
residuals from their subspace.
"""

from .fences import Fences
from .findings import survey, tally, warn_of_dominant_outliers, warn_of_outliers, warn_of_spike
from .matrix import dominant_entries, inflated_columns, without_outliers
from .runs import Runs, is_alone, lengths_after
from .screen import Screen
