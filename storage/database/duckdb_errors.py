"""Turns DuckDB's exceptions into ours."""

import duckdb

from gbstore import errors
from gbstore.storage.database.sql import ERROR_MARK

ABORTED = "the transaction is aborted after an earlier error; ROLLBACK to go on"
DIVISION_BY_ZERO = "division by zero in an integer // or %"
OVERFLOW = "integer overflow: a result does not fit in 64 bits; cast the values to DOUBLE"

_CLASSES: tuple[tuple[type[Exception], type[errors.Error]], ...] = (
    (duckdb.IntegrityError, errors.IntegrityError),
    (duckdb.DataError, errors.DataError),
    (duckdb.NotSupportedError, errors.NotSupportedError),
    (duckdb.InternalError, errors.InternalError),
    (duckdb.DependencyException, errors.ProgrammingError),
    (duckdb.ProgrammingError, errors.ProgrammingError),
)
_BAD_DATA = ("CSV Error", "Division by zero", "Malformed JSON", "magic bytes", "to be a Parquet file")


def translate(error: Exception) -> errors.Error:
    message = str(error)
    if isinstance(error, duckdb.InvalidInputException):
        if ERROR_MARK in message.partition("\n")[0]:
            return errors.DataError(message.partition(ERROR_MARK)[2].partition("\n\nLINE ")[0])
        if any(sign in message for sign in _BAD_DATA):
            return errors.DataError(message)
        if "read-only mode" in message:
            return errors.OperationalError("the database is open read-only")
    if isinstance(error, duckdb.InterruptException) or "Query interrupted" in message:
        return errors.OperationalError("the query was interrupted")
    if isinstance(error, duckdb.ConnectionException) and "closed" in message:
        return errors.InterfaceError("the connection is closed")
    if isinstance(error, duckdb.OutOfRangeException | duckdb.ConversionException):
        narrowing = "INT128" in message and "destination type INT64" in message
        if narrowing or "Overflow in" in message or "Overflow on" in message:
            return errors.DataError(f"{OVERFLOW} ({message.splitlines()[0]})")
    if isinstance(error, duckdb.TransactionException):
        if "transaction is aborted" in message:
            return errors.OperationalError(ABORTED)
        if "onflict" in message:
            return errors.OperationalError(f"another transaction has changed the same object; try again ({message})")
    return next((ours for theirs, ours in _CLASSES if isinstance(error, theirs)), errors.OperationalError)(message)


def translate_opening(error: Exception, path: str) -> errors.Error:
    message = str(error)
    if "Unique file handle conflict" in message:
        cause = "this process already has it open, attached to another database or in another mode"
    elif "Could not set lock" in message:
        cause = "another process has it open; a file takes one writer, or any number of readers"
    elif "different configuration" in message:
        cause = "this process already has it open with another read_only setting or config"
    elif "not a valid DuckDB database" in message:
        cause = "it is not a database"
    elif any(sign in message for sign in ("read enough bytes", "Corrupt", "checksum", "Serialization")):
        cause = "the file is damaged or truncated"
    else:
        return errors.OperationalError(f"cannot open {path}: {message}")
    return errors.OperationalError(f"cannot open {path}: {cause} ({message.splitlines()[0]})")
