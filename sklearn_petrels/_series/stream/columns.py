"""Turn the model's estimates of its features into imputed values for the user's columns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._input import Array
from ..axis.gaps import max_gap_ticks, run_lengths
from ..axis.hours import Hours
from ..axis.keys import OrderedRows
from ..axis.timeline import Timeline, of_series
from ..model.processes import Estimates
from .constraints import N_TIMES, Constraints, Places
from .indicators import Indicators
from .window import Window


class Rules(NamedTuple):
    """The user's parameters that govern the imputed values."""

    causal: bool = True
    max_gap: Any = None
    # The columns with no `min_value`, which may be clipped at zero; None means all.
    non_negative: Array | None = None


@dataclass
class Columns:
    """The state of each column, apart from the model. Its methods update it from the rows."""

    indicators: Indicators
    constraints: Constraints
    absent: Array  # see `run_lengths`

    @classmethod
    def of(cls, indicators: Indicators) -> "Columns":
        absent = np.zeros((0, len(indicators.is_number)))
        return cls(indicators, Constraints.blank(indicators.n_features), absent)

    def resumed(self, sources: Array) -> "Columns":
        """Return a copy in which series i continues series ``sources[i]``, or is new if -1."""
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
        """Return the columns' estimates, given those of the features, which are overwritten."""
        places, indicators = Places.of(line.series, rows.times), self.indicators
        non_negative = np.ones(features.shape[1], bool)
        if rules.non_negative is not None:
            non_negative[: indicators.n_numbers] = rules.non_negative[indicators.is_number]
        lags = window.model.seasons.lags
        if not (rules.causal or places.slots.size) and len(lags) and lags[0] <= N_TIMES:
            places = Places.in_cycle(line.series, line.ticks, lags[0])
            self.constraints.table.fill(0)  # phases of the cycle do not match earlier slots
        self.constraints = self.constraints.applied(
            features, estimates.values, places, non_negative, rules.causal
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
        """Set the estimates to NaN in gaps longer than `max_gap`.

        Unless `whole`, the first `max_gap` steps of such a gap are kept.
        """
        if max_gap is None:
            self.absent.fill(0)
            return
        clock, times = window.best_clock, window.times[: window.n_rows]
        if line.skips.any() and (hours := Hours.of(clock, np.vstack([times, rows.times]))):
            line = line._replace(skips=hours.open_among(rows.times, line.skips))
        too_long = run_lengths(rows.X, line, self.absent, whole) > max_gap_ticks(max_gap, clock)
        estimates.values[too_long] = estimates.variances[too_long] = np.nan
