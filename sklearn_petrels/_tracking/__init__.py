"""The stream: its start, the `Tracker`, its axes and its rank, and `fit` by passes."""

from .ordered import Forwards, fit_stream
from .start import start_stream
from .subspace import Subspace, Tracking
from .tracker import Tracker
from .two_sided import coefficients_in_time, two_sides
