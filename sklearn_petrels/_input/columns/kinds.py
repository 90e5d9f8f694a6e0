"""What a column can hold."""

from enum import Enum
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..internal.blocks import Array


class Kind(Enum):
    NUMBER = "number"
    FLAG = "flag"
    CATEGORY = "category"
    TEXT = "text"
    DATE = "date"  # or a period, or a duration
    OTHER = "other"


class Column(NamedTuple):
    """What a column holds."""

    kind: Kind
    # The type of its values as numbers, or None if they are not. Decimals are objects.
    dtype: np.dtype | None = None


# The descriptions that do not depend on a width.
FLAG = Column(Kind.FLAG, np.dtype(bool))
DECIMAL = Column(Kind.NUMBER, np.dtype(object))
EMPTY = Column(Kind.NUMBER, np.dtype(float))  # nothing but nulls, and no type to go by
TEXT, DATE, OTHER = Column(Kind.TEXT), Column(Kind.DATE), Column(Kind.OTHER)


def describe_types(types: set[type]) -> Column:
    """Describe Python objects, without the nulls, by their types."""

    def are(*kinds: type) -> bool:
        return all(issubclass(kind, kinds) for kind in types)

    if not types:
        return EMPTY
    if are(bool, np.bool_):
        return FLAG
    if any(issubclass(kind, complex | np.complexfloating) for kind in types):
        return Column(Kind.NUMBER, np.dtype(complex))
    if are(Number, np.bool_):
        return DECIMAL
    return TEXT if are(str, Number, np.bool_) else OTHER


class Key(NamedTuple):
    """A column, a level of the index or a coordinate: what may order or group the rows."""

    label: Any
    kind: Kind
    values: Array  # dates are datetime64, in UTC if they have a zone; periods give their start
    position: int | None = None  # among the columns
    zone: str | None = None
    period: str | None = None  # the frequency of pandas periods
    example: str | None = None  # of dates that came as text
    calendar: str | None = None  # of those that came from cftime
    # Its library's name for its type, and if that is a category, its levels and whether they rise.
    type: tuple[str, list[Any] | None, bool] | None = None
