"""SET and RESET for gbstore's own settings."""

from typing import Any

from gbstore.errors import ProgrammingError, show, suggestion
from gbstore.query.bind.constants import NOT_LITERAL, literal
from gbstore.query.engines.base import CUPY, ENGINES
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.execute.runner import AUTO, Runner, Settings
from gbstore.query.syntax.tokens import Span
from gbstore.storage.database.session import parse_size

SETTINGS = {"engine": str, "graph_optimizer": bool, "index_memory": str, "spark_master": str, "spark_staging": str}


def _setting(span: Span) -> Span:
    return span.cut(2 if span.key(1) in ("session", "local", "global") else 1)


def is_setting(span: Span) -> bool:
    return span.key() in ("set", "reset") and _setting(span).at(0).text.lower() in SETTINGS


def change_setting(runner: Runner, span: Span) -> Answer:
    rest = _setting(span)
    name, value = rest.at(0).text.lower(), None
    if span.key() == "set" and rest.key(2) != "default":
        value = _value(runner, name, rest)
    if name == "index_memory":
        runner.session.shared.indexes.limit = None if value is None else parse_size(value)
        runner.session.shared.indexes.trim(runner.session.environment.memory_limit)
        return NOTHING
    if name == "engine" and value is not None:
        value, known = value.lower(), (AUTO, *ENGINES)
        if value not in known:
            raise rest.error(f"unknown engine {value!r}{suggestion(value, known) or '; use ' + ', '.join(known)}", 2)
        if value == CUPY:
            runner.start_engine(CUPY)
    setattr(runner.settings, name, getattr(Settings(), name) if value is None else value)
    return NOTHING


def _value(runner: Runner, name: str, span: Span) -> Any:
    if span.key(1) not in ("=", "to") or len(span) != 3:
        raise span.error(f"syntax error: expected SET {name} = value", 1)
    value = literal(span.cut(2), runner.session.parameters)
    value = span.at(2).text if value is NOT_LITERAL else value
    if SETTINGS[name] is bool and isinstance(value, str | int):
        value = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}.get(
            str(value).lower(), value
        )
    if not isinstance(value, SETTINGS[name]):
        raise ProgrammingError(f"{name} cannot be {show(value)}")
    return value
