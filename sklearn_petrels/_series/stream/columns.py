"""From the model's estimates of its features to the fills of the user's columns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._input import Array
from ..axis.gaps import longest, run_lengths
from ..axis.hours import Hours
from ..axis.keys import OrderedRows
from ..axis.timeline import Timeline, of_series
from ..model.processes import Estimates
from .constraints import N_TIMES, Constraints, Places
from .indicators import Indicators
from .window import Window


class Rules(NamedTuple):
    """What the user asks of the fills."""

    causal: bool = True
    max_gap: Any = None
    floored: Array | None = None  # the columns that were given no least value; None is all


@dataclass
class Columns:
    """What is known of the columns, beside the model. Its methods learn from the rows."""

    indicators: Indicators
    constraints: Constraints
    absent: Array  # see `run_lengths`

    @classmethod
    def of(cls, indicators: Indicators) -> "Columns":
        absent = np.zeros((0, len(indicators.is_number)))
        return cls(indicators, Constraints.blank(indicators.n_features), absent)

    def resumed(self, sources: Array) -> "Columns":
        """Return a copy whose series go on from these of this one, or start afresh at -1."""
        absent = of_series(self.absent, sources, 0)
        return Columns(self.indicators.resumed(sources), self.constraints.resumed(sources), absent)

    def imputed(
        self,
        rows: OrderedRows,
        features: Array,
        estimates: Estimates,
        line: Timeline,
        window: Window,
        rules: Rules,
    ) -> Estimates:
        """Return the estimates of the rows, given those of their features, which are spoiled."""
        places, indicators = Places.of(line.series, rows.times), self.indicators
        floored = np.ones(features.shape[1], bool)
        if rules.floored is not None:
            floored[: indicators.n_numbers] = rules.floored[indicators.is_number]
        lags = window.model.seasons.lags
        if not (rules.causal or places.slots.size) and len(lags) and lags[0] <= N_TIMES:
            places = Places.in_cycle(line.series, line.ticks, lags[0])
            self.constraints.table.fill(0)  # its phases are not the hours of any rows before
        self.constraints = self.constraints.held(
            features, estimates.values, places, floored, rules.causal
        )
        return indicators.columns(estimates, rows.X, line.series, rules.causal)

    def leave_long_gaps(
        self,
        rows: OrderedRows,
        estimates: Estimates,
        line: Timeline,
        window: Window,
        max_gap: Any,
        whole: bool,
    ) -> None:
        """Empty the estimates in the runs of holes that are too long, or too long so far."""
        if max_gap is None:
            self.absent.fill(0)
            return
        clock, times = window.best_clock, window.times[: window.n_rows]
        if line.skips.any() and (hours := Hours.of(clock, np.vstack([times, rows.times]))):
            line = line._replace(skips=hours.open_among(rows.times, line.skips))
        too_long = run_lengths(rows.X, line, self.absent, whole) > longest(max_gap, clock)
        estimates.values[too_long] = estimates.variances[too_long] = np.nan
