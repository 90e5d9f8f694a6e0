"""The stream: how it starts, and `fit` by passes of an estimator's own update."""

from .ordered import Forwards, fit_stream
from .start import start_stream
from .subspace import Subspace, Tracking
from .two_sided import two_sides
