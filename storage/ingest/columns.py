"""Chooses an edge's ends and weight by what the columns' names mean: one rule for files, frames and operands."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

from gbstore.storage.database.sql import Column, find

USUAL_NAMES = {"src": ("src", "source", "from", "i"), "dst": ("dst", "target", "to", "j"), "weight": ("weight", "v")}
_STARTS = ("src", "source", "from", "origin", "orig", "start")
_ENDS = ("dst", "dest", "destination", "target", "tgt", "to", "end")
_PAIRS = {
    *((start, end) for start in _STARTS for end in _ENDS),
    *(("parent", "child"), ("head", "tail"), ("subject", "object"), ("u", "v"), ("i", "j"), ("1", "2")),
}
# These are as often the ends of a period, or two measurements.
_VAGUE_PAIRS = {("start", "end"), ("1", "2")}
_DECORATION = {"id", "node", "vertex", "key", "idx", "index"}
# What a name such as start_time says about an end, without being its key.
_FACTS = {"time", "date", "at", "ts", "timestamp", "year", "lat", "lon", "lng", "latitude", "longitude", "port"}
_FACTS |= {"type", "x", "y", "z", "weight", "column", "col"}
_WIDEST = 200
_ROW_NUMBER = re.compile(
    r"column [01]|unnamed 0|index level 0|row( id| number| names?)?|rowid|rownames?|edge( id)?|eid"
)


class Ends(NamedTuple):
    src: Column
    dst: Column
    # Why the choice may be wrong, if it may.
    doubt: str | None = None


@lru_cache(maxsize=1024)
def words_of(name: str) -> tuple[str, ...]:
    """`Person1Id`, `~from`, `:START_ID(Person)` and `weight:float` without their marks and types."""
    name = re.sub(r"(?<=\w):\w+(\[\])?$|\(.*\)$", "", name.strip())
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+", name))


@lru_cache(maxsize=1024)
def _split(name: str) -> tuple[str, ...]:
    """`nodeid` and `sourceid` have no mark between their words."""
    glued = re.compile(rf"({'|'.join([*_STARTS, *_ENDS, 'parent', 'child'])})(node|id)(id)?")
    parts = (found.groups() if (found := glued.fullmatch(word)) else (word,) for word in words_of(name))
    return tuple(word for part in parts for word in part if word)


def _strength(src: Column, dst: Column) -> int | None:
    """How surely two names are a pair: 0 is the surest, and from 3 up they are one only if nothing comes before."""
    first, second = _split(src.name), _split(dst.name)
    differing = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    if len(first) != len(second) or len(differing) != 1 or differing[0] not in _PAIRS:
        return None
    rest = set(first) - {differing[0][0]}
    if rest & _FACTS or (differing[0] == ("1", "2") and not rest):
        return None
    if differing[0] in _VAGUE_PAIRS and not rest & _DECORATION:
        return None if src.type.startswith(("DATE", "TIME")) else 4
    return 0 if not rest else 1 if rest <= _DECORATION else 2 if rest & _DECORATION else 3


def is_row_number(column: Column) -> bool:
    return bool(_ROW_NUMBER.fullmatch(" ".join(words_of(column.name))))


def is_identifier(column: Column) -> bool:
    """Such a column is never taken for a value."""
    return is_row_number(column) or words_of(column.name) == ("id",)


def is_headerless(columns: Sequence[Column]) -> bool:
    return all(re.fullmatch(r"col(umn)?\d+", column.name) for column in columns)


def named_ends(columns: Sequence[Column]) -> Ends | None:
    """The pair of columns whose names say that they are an edge's ends."""
    src, dst = (find(columns, *USUAL_NAMES[role]) for role in ("src", "dst"))
    if src and dst:
        return Ends(src, dst)
    meaningful = [c for c in columns if not is_identifier(c)]
    ranked = [
        ({src, dst} != set(columns[:2]), strength, columns.index(src), src, dst)
        for src, dst in permutations(columns[:_WIDEST], 2)
        if (strength := _strength(src, dst)) is not None
    ]
    if not ranked:
        return None
    _, strength, _, src, dst = min(ranked)
    if strength >= 3 and min(meaningful.index(src), meaningful.index(dst)) >= 2:
        return Ends(meaningful[0], meaningful[1], f"{src.name} and {dst.name} look like the ends too")
    return Ends(src, dst)


def ends_of(columns: Sequence[Column]) -> Ends | None:
    """Where the names say nothing, the first two columns that are neither a row's number nor its weight."""
    if found := named_ends(columns):
        return found
    weight = weight_of(columns)
    free = [column for column in columns if column != weight or len(columns) == 2]
    if len(free) > 2 and not is_headerless(columns) and is_row_number(free[0]):
        free = free[1:]
    src, dst = (find(free, *USUAL_NAMES[role]) for role in ("src", "dst"))
    rest = [column for column in free if column not in (src, dst)]
    if len(free) < 2:
        return None
    src, dst = src or rest.pop(0), dst or rest.pop(0)
    if len(free) > 2 and words_of(src.name) == ("id",) and "id" not in _split(dst.name):
        return Ends(src, dst, f"{src.name} may be the edge's own id")
    return Ends(src, dst, None if {src, dst} == set(free[:2]) else "only one of them is named like an end")


def weight_of(columns: Sequence[Column], ends: Ends | None = None) -> Column | None:
    others = [column for column in columns if column not in (ends or ())]
    decorated = next((column for column in others if words_of(column.name) == ("weight",)), None)
    paired = find(others, "w") if ends and words_of(ends.src.name) == ("u",) else None
    return find(others, *USUAL_NAMES["weight"]) or decorated or paired
