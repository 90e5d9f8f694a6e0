"""Rows in time: what stands behind TemporalImputer.

    keys → times → clock → timeline → chains, seasons, warp → model → window → stream

`keys` reads a table's time and groups, and a `clock` turns times into steps. A `model`
estimates rows on such a timeline, `learning` finds it, and a `stream` keeps it up to date.
"""

from .axis.keys import Arrivals, arrange, find_keys
from .axis.times import local_times
from .saving import restore, save
from .stream.forecast import forecast
from .stream.stream import Stream
from .stream.template import PLAIN, laid_out, next_times, template_of

__all__ = [
    "PLAIN",
    "Arrivals",
    "Stream",
    "arrange",
    "find_keys",
    "forecast",
    "laid_out",
    "local_times",
    "next_times",
    "restore",
    "save",
    "template_of",
]
