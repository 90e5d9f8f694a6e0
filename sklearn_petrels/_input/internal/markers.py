"""Parse the parameter `missing_values`, and find its markers in each type of data."""

from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .blocks import Array
from .dtypes import EXACT


class Markers(NamedTuple):
    """The values that mean "missing", in addition to NaN and nulls, which always do."""

    numbers: tuple[Any, ...] = ()
    texts: frozenset[str] = frozenset()  # stripped of surrounding spaces
    unstored: bool = False  # whether the entries that a sparse matrix does not store are missing

    @classmethod
    def of(cls, missing_values: Any) -> "Markers":
        """Parse `missing_values`. Text such as "-999" also marks the number -999."""
        if missing_values is np.nan:
            return NONE
        is_list = isinstance(missing_values, list | tuple | set)
        given = list(missing_values) if is_list else [missing_values]
        texts = {marker.strip() for marker in given if isinstance(marker, str)}
        numbers: list[Any] = [marker for marker in given if isinstance(marker, Real)]
        for marker in given:
            if not (isinstance(marker, str | Real) or str(marker) in ("None", "<NA>", "NaT")):
                raise ValueError(
                    f"missing_values may contain only numbers and strings; got {marker!r}."
                )
        for text in sorted(texts):
            with suppress(ValueError):
                numbers.append(int(text) if text.lstrip("-").isdigit() else float(text))
        numbers = [number for number in dict.fromkeys(numbers) if number == number]
        return cls(tuple(numbers), frozenset(texts - {"unstored"}), "unstored" in texts)

    def as_stored(self, dtype: np.dtype) -> tuple[float, ...]:
        """Return the numeric markers rounded to `dtype`: -999.9 differs in float32 and float64."""
        if dtype.kind not in "fc" or not self.numbers:
            return tuple(map(float, self.numbers))
        largest = float(np.finfo(dtype).max)
        return tuple(
            float(dtype.type(value).real) if abs(value) <= largest else value
            for value in map(float, self.numbers)
        )

    def is_inexact(self, dtype: np.dtype) -> bool:
        """Whether conversion to float64 could make other integers of `dtype` equal a marker."""
        return dtype.kind in "iu" and any(EXACT <= abs(n) < np.inf for n in self.as_stored(dtype))

    def sentinel(self, dtype: np.dtype) -> float | None:
        """Return the single float64 that marks missing values, or None if one is not enough."""
        if not self.numbers:
            return np.nan
        return None if len(self.numbers) > 1 or self.is_inexact(dtype) else self.as_stored(dtype)[0]

    def integers(self, dtype: np.dtype) -> list[int]:
        """Return the markers that an integer dtype can hold."""
        limits = np.iinfo(dtype)
        whole = (int(n) for n in self.numbers if isinstance(n, Integral) or float(n).is_integer())
        return [n for n in whole if limits.min <= n <= limits.max]

    def mask(self, values: Array) -> Array:
        """Return a mask of the values that are exactly equal to a numeric marker."""
        if values.dtype.kind in "iu":
            return np.isin(values, np.array(self.integers(values.dtype), values.dtype))
        with np.errstate(invalid="ignore"):  # a signalling NaN would warn
            return np.isin(values, self.as_stored(values.dtype))

    def is_missing(self, value: Any, dtype: np.dtype) -> bool:
        """Whether a single value, from a column of this dtype, is missing."""
        if not isinstance(value, str):
            numbers = self.numbers if dtype.kind in "iu" else self.as_stored(dtype)
            return bool(value != value or value in numbers)
        try:
            return value.strip() in self.texts or bool(
                self.numbers and float(value) in self.numbers
            )
        except ValueError:
            return False


NONE = Markers()
