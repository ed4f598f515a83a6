"""The one type for keys that come in several, and whether a cast would turn a key into another."""

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.storage.database.duck import Duck

_FINEST = {"DATE": "TIMESTAMP_NS", "TIMESTAMP": "TIMESTAMP_NS", "TIME": "TIME_NS"}


def is_fractional(type: str) -> bool:
    return type in ("FLOAT", types.REAL) or (type.startswith("DECIMAL(") and type.endswith(")"))


def shared_key_type(duck: Duck, *found: str) -> str:
    """The type in which SQL compares them. Where it has none, or one of them is text, they become text."""
    distinct = sorted(set(found))
    if len(distinct) == 1:
        return distinct[0]
    if types.TEXT in distinct and "VARIANT" not in distinct:
        return types.TEXT
    if all(map(types.is_whole, distinct)):
        return "HUGEINT"
    try:
        [common] = duck.describe(f"SELECT [{', '.join(f'CAST(NULL AS {type})' for type in distinct)}][1]")
    except ProgrammingError:
        return types.TEXT
    return types.REAL if common.type == "FLOAT" else types.key_type(common.type)


def changed_by_cast(value: str, source: str, target: str) -> str:
    """SQL that is true where a key of the type `source` has no equal of the type `target`."""
    converted = f"TRY_CAST({value} AS {target})"
    if target in (source, types.TEXT):
        return "false"
    if source == types.TEXT and not types.is_whole(target):
        if target == "TIMESTAMP WITH TIME ZONE":
            return rf"({converted} IS NULL OR regexp_matches({value}, '\.\d{{6,}}[1-9]'))"
        finest = types.REAL if target.startswith("DECIMAL") else _FINEST.get(target.partition("_")[0], target)
        rounded = f"TRY_CAST({converted} AS {finest}) <> TRY_CAST({value} AS {finest})"
        return f"({converted} IS NULL OR coalesce({rounded}, false))"
    lost = f"TRY_CAST({converted} AS {source}) IS DISTINCT FROM {value}"
    # The FLOAT that is written 0.1 is the key that 0.1 means.
    return (
        f"({lost} AND TRY_CAST(CAST({converted} AS VARCHAR) AS {source}) IS DISTINCT FROM {value})"
        if target == "FLOAT"
        else f"({lost})"
    )


def rounded_as_real(value: str) -> str:
    """SQL that is true for a 64-bit integer, however it is written, that no DOUBLE holds."""
    whole, written = (
        f"TRY_CAST({value} AS BIGINT)",
        rf"regexp_full_match(CAST({value} AS VARCHAR), '\s*[+-]?\d+(\.0*)?\s*')",
    )
    return (
        f"CASE WHEN abs(TRY_CAST({value} AS DOUBLE)) >= 9007199254740992 THEN "
        f"{written} AND CAST(CAST({whole} AS DOUBLE) AS HUGEINT) <> {whole} END"
    )
