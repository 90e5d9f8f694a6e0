"""The only private imports from scikit-learn: its declarations of valid parameters."""

from numbers import Real

from sklearn.utils._param_validation import Interval, MissingValues, RealNotInt, StrOptions

MARKERS = [Real, list, tuple, set]  # that every estimator takes as `missing_values`
