"""Finding wild values: typos, stray codes and glitches.

An entry is wild if it lies beyond its column's `Fences`, and neither the rest of its row
(`screen.py`) nor its neighbours in time (`runs.py`) bear it out.
"""

from .fences import Fences
from .findings import survey, tally, warn_of_decisive_values, warn_of_wild_values
from .runs import Runs, is_alone, lengths_after
from .screen import Screen
