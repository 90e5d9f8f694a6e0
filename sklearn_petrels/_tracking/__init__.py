"""Online learning: the `Tracker`, which updates a state row by row, and the stream solver."""

from .fit import Forwards, fit_stream
from .start import start_stream
from .subspace import Subspace, Tracking
from .tracker import Tracker
from .two_sided import coefficients_in_time, two_sides
