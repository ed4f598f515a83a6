"""An embedded, persistent graph store: DuckDB that speaks GraphBLAS.

What this module exports is public. Its submodules are not.
"""

from gbstore.connection import Connection, connect
from gbstore.cursor import Cursor
from gbstore.dbapi import (
    BINARY,
    DATETIME,
    NUMBER,
    ROWID,
    STRING,
    Binary,
    Date,
    DateFromTicks,
    Time,
    TimeFromTicks,
    Timestamp,
    TimestampFromTicks,
)
from gbstore.errors import (
    DatabaseError,
    DataError,
    Error,
    IntegrityError,
    InterfaceError,
    InternalError,
    NotSupportedError,
    OperationalError,
    ProgrammingError,
    Warning,
)
from gbstore.graph import Graph
from gbstore.matrix import Matrix, Vector
from gbstore.result import Result

__version__ = "0.1.0"

apilevel = "2.0"
paramstyle = "qmark"
threadsafety = 2

__all__ = [
    "BINARY",
    "DATETIME",
    "NUMBER",
    "ROWID",
    "STRING",
    "Binary",
    "Date",
    "DateFromTicks",
    "Time",
    "TimeFromTicks",
    "Timestamp",
    "TimestampFromTicks",
    "Connection",
    "Cursor",
    "DataError",
    "DatabaseError",
    "Error",
    "Graph",
    "IntegrityError",
    "InterfaceError",
    "InternalError",
    "Matrix",
    "NotSupportedError",
    "OperationalError",
    "ProgrammingError",
    "Result",
    "Vector",
    "Warning",
    "apilevel",
    "connect",
    "paramstyle",
    "threadsafety",
]
