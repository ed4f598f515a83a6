"""SET and RESET for gbstore's own settings."""

from typing import Any

from gbstore.errors import ProgrammingError, show, suggestion
from gbstore.query.bind.constants import plain_value
from gbstore.query.engines.base import CUPY, ENGINES
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.execute.planner import AUTO, Planner, Settings
from gbstore.query.syntax.statements import Setting
from gbstore.storage.database.environment import parse_size
from gbstore.storage.index.cache import IndexCache

_TRUTHS = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def change_setting(planner: Planner, setting: Setting) -> Answer:
    duck, name = planner.duck, setting.name
    value: Any = setting.value and _checked(name, plain_value(setting.value, duck.parameters.__getitem__))
    if name == "index_memory":
        indexes = duck.shared.part(IndexCache)
        indexes.limit = None if value is None else parse_size(value)
        indexes.trim(duck.environment.memory_limit)
        return NOTHING
    if name == "engine" and setting.value:
        value, known = str(value).lower(), (AUTO, *ENGINES)
        if value not in known:
            hint = suggestion(value, known) or "; use " + ", ".join(known)
            raise setting.value.span.error(f"unknown engine {value!r}{hint}")
        if value == CUPY:
            planner.start_engine(CUPY)
    planner.settings = planner.settings._replace(**{name: getattr(Settings(), name) if value is None else value})
    return NOTHING


def _checked(name: str, value: Any) -> Any:
    kind = bool if name == "graph_optimizer" else str
    found = _TRUTHS.get(str(value).lower()) if kind is bool else value
    if not isinstance(found, kind):
        raise ProgrammingError(f"{name} cannot be {show(value)}")
    return found
