"""Types go by their DuckDB names.

Five are value types. Any other is a label: the type of a key, which a positional operator can turn
into a value. Labels can be compared and chosen among, but not computed with.
"""

from gbstore.errors import ProgrammingError

BOOLEAN = "BOOLEAN"
INTEGER = "BIGINT"
REAL = "DOUBLE"
COMPLEX = "STRUCT(re DOUBLE, im DOUBLE)"
SET = "BIGINT[]"
TEXT = "VARCHAR"
UNTYPED = '"NULL"'

# Each widens to those after it.
NUMBERS = (BOOLEAN, INTEGER, REAL, COMPLEX)
VALUE_TYPES = (*NUMBERS, SET)

_NARROW_INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER", UNTYPED}
_INTEGERS = _NARROW_INTEGERS | {"UBIGINT", "HUGEINT", "UHUGEINT"}
_SPELLINGS = {"BOOL": BOOLEAN, "INT": INTEGER, "REAL": REAL, "COMPLEX": COMPLEX, "SET": SET, "INT[]": SET}


def is_label(type: str) -> bool:
    return type not in VALUE_TYPES


def is_whole(sql_type: str) -> bool:
    return sql_type in _INTEGERS


def key_type(sql_type: str) -> str:
    """The type that a column's values have as keys."""
    if sql_type in _NARROW_INTEGERS:
        return INTEGER
    return TEXT if sql_type.startswith(("ENUM(", "VARCHAR")) and not sql_type.endswith("]") else sql_type


def value_type(sql_type: str) -> str:
    """The type that a column's values compute in."""
    if sql_type in _INTEGERS:
        return INTEGER
    if sql_type.endswith("]"):
        return SET if sql_type[: sql_type.rindex("[")] in _INTEGERS else sql_type
    if sql_type in ("FLOAT", REAL) or sql_type.startswith("DECIMAL"):
        return REAL
    if sql_type.startswith("STRUCT(re ") and ", im " in sql_type and sql_type.count(", ") == 1:
        return COMPLEX
    return key_type(sql_type)


def named_type(name: str) -> str:
    """The value type that a user wrote out."""
    upper = " ".join(name.upper().split())
    found = COMPLEX if upper == COMPLEX.upper() else value_type(_SPELLINGS.get(upper, upper))
    if is_label(found):
        raise ProgrammingError(f"{name!r} is no value type; use BOOLEAN, BIGINT, DOUBLE, COMPLEX or BIGINT[]")
    return found


def widens(source: str, target: str) -> bool:
    if source in NUMBERS and target in NUMBERS:
        return NUMBERS.index(source) <= NUMBERS.index(target)
    return source == target


def common_type(*types: str) -> str:
    """The narrowest type that all of `types` widen to."""
    for candidate in types:
        if all(widens(type, candidate) for type in types):
            return candidate
    raise ProgrammingError(f"values of types {' and '.join(dict.fromkeys(types))} cannot be combined")
