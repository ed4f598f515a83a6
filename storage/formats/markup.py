"""What the XML formats share."""

import json
import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from gbstore.algebra import types
from gbstore.errors import DataError, show
from gbstore.storage.formats.archives import expansion_limit, too_expansive
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import ListedGraph, fault

_MAX_DEPTH = 100
TRUTH = {"true": True, "false": False, "1": True, "0": False}
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "long", "integer"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: TRUTH[text.strip().lower()],
}
_TYPE_NAMES = {types.BOOLEAN: "boolean", types.INTEGER: "long", types.REAL: "double"}
# Ids are text in XML. This mark says that ours were text before, too.
TEXT_KEYS = "gbstore_text_keys"
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
)


class XmlReader:
    """A subclass sees each element as it starts and ends, under its name without the namespace."""

    root: str

    def __init__(self, request: FileRequest) -> None:
        self.request, self.graph, self.has_graph = request, ListedGraph(), False
        # The elements that are open, each with its XML attributes and the record that it fills.
        self.open: list[tuple[str, dict[str, str], dict[str, Any]]] = []
        self.text: list[str] = []
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = lambda text: self.text.append(text)
        self._parser.EntityDeclHandler = lambda *_: self.fail("entity declarations are not allowed")

    def start(self, tag: str, attributes: dict[str, str]) -> dict[str, Any]:
        raise NotImplementedError

    def end(self, tag: str, attributes: dict[str, str], text: str) -> None:
        raise NotImplementedError

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def fail(self, cause: str) -> Any:
        raise fault(self.request, self.line, cause)

    def needed(self, tag: str, attributes: dict[str, str], name: str) -> str:
        return attributes[name] if name in attributes else str(self.fail(f"<{tag}> has no {name}"))

    def typed(self, text: str, type: str) -> Any:
        try:
            return _PARSERS[type](text) if type in _PARSERS else text
        except (ValueError, KeyError):
            self.fail(f"{show(text)} is not of the type {type}")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if len(self.open) > _MAX_DEPTH:
            self.fail(f"elements nest more than {_MAX_DEPTH} deep")
        if not self.open and tag != self.root:
            self.fail(f"expected <{self.root}>, not <{tag}>")
        self.open.append((tag, attributes, self.start(tag, attributes)))
        self.text = []

    def _end(self, name: str) -> None:
        tag, attributes, _ = self.open.pop()
        self.end(tag, attributes, "".join(self.text))

    def read(self) -> None:
        request, limit = self.request, expansion_limit(self.request.path)
        with request.binary(request.path) as file:
            try:
                while data := file.read(1 << 20):
                    request.duck.workers.check()
                    self._parser.Parse(data if file.tell() <= limit else too_expansive(request.path))
                self._parser.Parse(b"", True)
            except expat.ExpatError as error:
                raise fault(request, error.lineno, f"not valid XML: {expat.ErrorString(error.code)}") from None
            except (ValueError, LookupError) as error:
                raise fault(request, 1, str(error)) from None
        if not self.has_graph:
            raise DataError(f"{request.label} has no <graph>")


def type_name(sql_type: str) -> str:
    return _TYPE_NAMES.get(types.value_type(sql_type), "string")


def escaped(value: Any) -> str:
    text = json.dumps(value, default=str) if isinstance(value, bool | list | dict) else str(value)
    if found := re.search("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", text):
        raise DataError(f"{show(text)} holds the character {found[0]!r}, which XML cannot")
    return text.translate(_ESCAPES)
