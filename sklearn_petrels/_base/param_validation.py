"""scikit-learn's parameter constraints, which are imported from a private module of it."""

from numbers import Real

from sklearn.utils._param_validation import Interval, MissingValues, RealNotInt, StrOptions

MARKERS = [Real, list, tuple, set]  # types that every estimator accepts as `missing_values`
