"""The type objects and constructors of PEP 249."""

import datetime
import re

Date, Time, Timestamp, Binary = datetime.date, datetime.time, datetime.datetime, bytes


class _Types:
    """Equal to each type code of its kind in a cursor's description."""

    def __init__(self, names: str) -> None:
        self._names = re.compile(names)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and bool(self._names.fullmatch(other)))

    __hash__ = object.__hash__


STRING = _Types(r"VARCHAR|JSON|UUID|ENUM\(.*\)")
BINARY = _Types("BLOB")
NUMBER = _Types(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM|FLOAT|DOUBLE|DECIMAL\(\d+,\d+\)")
DATETIME = _Types(r"DATE|TIME[A-Z_ ]*")
ROWID = _Types("(?!)")


def DateFromTicks(ticks: float) -> datetime.date:
    """The local date at so many seconds since 1970."""
    return TimestampFromTicks(ticks).date()


def TimeFromTicks(ticks: float) -> datetime.time:
    """The local time of day at so many seconds since 1970."""
    return TimestampFromTicks(ticks).time()


def TimestampFromTicks(ticks: float) -> datetime.datetime:
    """The local date and time at so many seconds since 1970."""
    return datetime.datetime.fromtimestamp(ticks)
