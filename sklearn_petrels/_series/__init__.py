"""Rows in time: what stands behind TemporalImputer.

`axis` turns a table's time and groups into a timeline. `model` estimates rows on a timeline, and
is fitted to them. `stream` holds a model with the latest rows, and keeps it up to date.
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
