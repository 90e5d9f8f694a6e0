"""The only private imports from scikit-learn: its declarations of valid parameters."""

from sklearn.utils._param_validation import Interval, MissingValues, RealNotInt, StrOptions
