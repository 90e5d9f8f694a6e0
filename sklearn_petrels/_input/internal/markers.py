"""What `missing_values` says marks a hole, and finding it in each type of data."""

from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .blocks import Array
from .dtypes import EXACT


class Markers(NamedTuple):
    """Besides NaN and nulls, which always do."""

    numbers: tuple[Any, ...] = ()
    texts: frozenset[str] = frozenset()  # without the spaces around them
    unstored: bool = False  # what a sparse matrix does not store

    @classmethod
    def of(cls, missing_values: Any) -> "Markers":
        """Read the parameter. Text that spells a number marks that number too."""
        if missing_values is np.nan:
            return NONE
        is_list = isinstance(missing_values, list | tuple | set)
        given = list(missing_values) if is_list else [missing_values]
        texts = {marker.strip() for marker in given if isinstance(marker, str)}
        numbers: list[Any] = [marker for marker in given if isinstance(marker, Real)]
        for marker in given:
            if not (isinstance(marker, str | Real) or str(marker) in ("None", "<NA>", "NaT")):
                raise ValueError(f"missing_values may hold numbers and text, but not {marker!r}.")
        for text in sorted(texts):
            with suppress(ValueError):
                numbers.append(int(text) if text.lstrip("-").isdigit() else float(text))
        numbers = [number for number in dict.fromkeys(numbers) if number == number]
        return cls(tuple(numbers), frozenset(texts - {"unstored"}), "unstored" in texts)

    def held(self, dtype: np.dtype) -> tuple[float, ...]:
        """Return the numbers as the data holds them: -999.9 in float32 is not the double -999.9."""
        if dtype.kind not in "fc" or not self.numbers:
            return tuple(map(float, self.numbers))
        largest = float(np.finfo(dtype).max)
        return tuple(
            float(dtype.type(value).real) if abs(value) <= largest else value
            for value in map(float, self.numbers)
        )

    def is_blurred(self, dtype: np.dtype) -> bool:
        """Whether, as doubles, other integers of this type would be taken for a marker."""
        return dtype.kind in "iu" and any(EXACT <= abs(n) < np.inf for n in self.held(dtype))

    def sentinel(self, dtype: np.dtype) -> float | None:
        """Return the one double that a scan has to compare with, or None if that will not do."""
        if not self.numbers:
            return np.nan
        return None if len(self.numbers) > 1 or self.is_blurred(dtype) else self.held(dtype)[0]

    def integers(self, dtype: np.dtype) -> list[int]:
        """Return those that a type of integers can hold."""
        limits = np.iinfo(dtype)
        whole = (int(n) for n in self.numbers if isinstance(n, Integral) or float(n).is_integer())
        return [n for n in whole if limits.min <= n <= limits.max]

    def among(self, values: Array) -> Array:
        """Find them among numbers, exactly."""
        if values.dtype.kind in "iu":
            return np.isin(values, np.array(self.integers(values.dtype), values.dtype))
        with np.errstate(invalid="ignore"):  # of a signalling NaN
            return np.isin(values, self.held(values.dtype))

    def marks(self, level: Any, dtype: np.dtype) -> bool:
        """Whether one value of a column of this type is a hole."""
        if not isinstance(level, str):
            numbers = self.numbers if dtype.kind in "iu" else self.held(dtype)
            return bool(level != level or level in numbers)
        try:
            return level.strip() in self.texts or bool(
                self.numbers and float(level) in self.numbers
            )
        except ValueError:
            return False


NONE = Markers()
