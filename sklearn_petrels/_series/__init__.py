"""The time-series model behind TemporalImputer.

`axis` turns a table's time and group columns into a timeline. `model` is fitted to rows on a
timeline, and estimates them. `stream` holds a model with the latest rows, and keeps it up to date.
"""

from .axis.keys import OrderedRows, arrange, find_keys, warn_of_seeming_times
from .axis.times import local_times
from .model.processes import Estimates
from .saving import restore, save, upgraded
from .screening import SeriesScreen
from .stream.columns import Rules
from .stream.indicators import Indicators
from .stream.layout import laid_out
from .stream.stream import Stream
from .stream.template import next_times, template_of
