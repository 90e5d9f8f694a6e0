from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

N_COLUMN: int
N_END: int
N_SLOT: int
N_CALENDAR: int
N_TIMES: int

def in_calendar(times: _Array) -> tuple[_Array, _Array]: ...
def follow(
    X: _Array,
    imputed: _Array | None,
    series: _Array,
    periods: _Array,
    slots: _Array,
    non_negative: _Array,
    columns: _Array,
    ends: _Array,
    table: _Array,
    calendars: _Array,
    learn: bool,
    time_direction: float,
) -> None: ...
