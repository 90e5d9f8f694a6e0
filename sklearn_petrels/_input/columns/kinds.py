"""The kinds of column, and descriptions of columns that do not depend on the frame library."""

from enum import Enum
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..internal.blocks import Array


class Kind(Enum):
    NUMBER = "number"
    BOOLEAN = "boolean"
    CATEGORY = "category"
    TEXT = "text"
    DATE = "date"  # or a period, or a duration
    OTHER = "other"


class Column(NamedTuple):
    """The kind and the numeric type of a column."""

    kind: Kind
    # None if the values are not numbers, and `object` for decimals.
    dtype: np.dtype | None = None


# Descriptions that need no particular dtype.
BOOLEAN = Column(Kind.BOOLEAN, np.dtype(bool))
DECIMAL = Column(Kind.NUMBER, np.dtype(object))
EMPTY = Column(Kind.NUMBER, np.dtype(float))  # only nulls, and no informative type
TEXT, DATE, OTHER = Column(Kind.TEXT), Column(Kind.DATE), Column(Kind.OTHER)


def describe_types(types: set[type]) -> Column:
    """Describe a column of Python objects, given the types of its non-null cells."""

    def are(*kinds: type) -> bool:
        return all(issubclass(kind, kinds) for kind in types)

    if not types:
        return EMPTY
    if are(bool, np.bool_):
        return BOOLEAN
    if any(issubclass(kind, complex | np.complexfloating) for kind in types):
        return Column(Kind.NUMBER, np.dtype(complex))
    if are(Number, np.bool_):
        return DECIMAL
    return TEXT if are(str, Number, np.bool_) else OTHER


class Key(NamedTuple):
    """A column, index level or coordinate that may be used to order or group the rows."""

    label: Any
    kind: Kind
    values: Array  # dates are datetime64, in UTC if they have a time zone; periods are their start
    position: int | None = None  # among the columns, if it is a column
    zone: str | None = None  # the time zone
    period: str | None = None  # the frequency of pandas periods
    example: str | None = None  # one original cell, if the dates were text
    calendar: str | None = None  # if the dates were cftime objects
    # The name of the dtype in its library, its categories if any, and whether they are ordered.
    type: tuple[str, list[Any] | None, bool] | None = None
