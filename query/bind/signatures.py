"""The calls, and what each takes, as read from its Python signature."""

import inspect
import typing
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Any

from gbstore.query.algorithms import ALGORITHMS
from gbstore.query.plan.arguments import Write
from gbstore.query.plan.calls import ALGEBRA
from gbstore.query.plan.graph import GraphSource

CALLS = {function.__name__: function for function in (*ALGEBRA, *ALGORITHMS)}
WRITE_OPTIONS = {"mask": "either", "complement": bool, "onto": "either", "accum": str, "replace": bool}


@dataclass(frozen=True)
class Signature:
    required: tuple[str, ...]
    positional: tuple[str, ...]
    # A Python type, or the name of a kind of operand.
    kinds: dict[str, Any]


@cache
def signature(name: str) -> Signature:
    parameters = inspect.signature(CALLS[name]).parameters.values()
    kinds: dict[str, Any] = {}
    for parameter in parameters:
        hint = parameter.annotation
        if isinstance(hint, UnionType):
            hint = typing.get_args(hint)[0]
        if hint is Write:
            kinds |= WRITE_OPTIONS
        else:
            kinds[parameter.name] = getattr(hint, "__metadata__", [hint])[0]
    if GraphSource in kinds.values():
        kinds["directed"] = bool
    positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    required = (p.name for p in positional if p.default is p.empty)
    return Signature(tuple(required), tuple(p.name for p in positional), kinds)
