"""Splits text into tokens and statements. DuckDB's tokenizer does the cutting, so the two agree on every
quote and comment.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import duckdb

from gbstore.errors import ProgrammingError

WORD, QUOTED, STRING, NUMBER, PARAMETER, SYMBOL = range(6)
MAX_BRACKETS = 300
_KINDS = {"string_const": STRING, "numeric_const": NUMBER, "operator": SYMBOL}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ARROWS = "in SQL, -- starts a comment; write the arrows of a pattern as ->, <- and -, or as -[e]->"
_PAIRS = {":=", "=>", "<=", ">=", "<>", "!=", "==", "::", "->", "||"}


class Token(NamedTuple):
    kind: int
    start: int
    end: int
    # A word in lower case, a symbol as it is, and otherwise empty.
    key: str
    # For a parameter its name or number, and for an identifier the name that it spells.
    text: str


class Script:
    def __init__(self, source: str) -> None:
        if "\0" in source:
            raise ProgrammingError("the SQL holds a NUL character; pass such text as a parameter")
        self.source = source
        self.tokens = list(_tokenize(source))
        self.closing: dict[int, int] = {}
        self._parameters = {token.text.lower() for token in self.tokens if token.kind == PARAMETER}

    def statements(self) -> Iterator[Span]:
        start = 0
        for number, token in enumerate([*self.tokens, Token(SYMBOL, 0, 0, ";", ";")]):
            if token.key == ";":
                if number > start:
                    yield Span(self, start, number)
                start = number + 1

    def bind_parameters(self, given: Any) -> dict[str, Any]:
        wanted = self._parameters
        if given is None and not wanted:
            return {}
        if isinstance(given, Mapping):
            values = {str(name).lower(): value for name, value in given.items()}
        elif given is None or (isinstance(given, Sequence) and not isinstance(given, str | bytes)):
            values = {str(number): value for number, value in enumerate(given or (), 1)}
        else:
            raise ProgrammingError(f"parameters are a list or a dict, not {type(given).__name__}")
        if values.keys() == wanted:
            return values
        if missing := wanted - set(values):
            raise ProgrammingError(f"no value was given for the parameter ${min(missing)}")
        raise ProgrammingError(f"a value was given for ${min(set(values) - wanted)}, but the SQL has no such parameter")


def _place(source: str, offset: int) -> str:
    """The line, with a mark under the offset, as DuckDB shows it."""
    start = source.rfind("\n", 0, offset) + 1
    line = source[start:].partition("\n")[0].rstrip().replace("\t", " ")
    cut = max(0, offset - start - 60)
    prefix = f"LINE {source.count(chr(10), 0, offset) + 1}: {'...' if cut else ''}"
    return f"\n\n{prefix}{line[cut : cut + 120]}\n{' ' * (len(prefix) + offset - start - cut)}^"


class _Paths:
    """Knows when the tokens are in a path of a GRAPH_TABLE. There each symbol stands alone, and ? is no parameter."""

    def __init__(self) -> None:
        # For each open bracket from GRAPH_TABLE's on, whether a path is being read in it.
        self._open: list[bool] = []
        self.are_here = False

    def follow(self, previous: Token | None, token: Token) -> None:
        before, key = previous.key if previous else "", token.key
        if not self._open and (before, key) != ("graph_table", "("):
            return
        if key in _CLOSERS:
            self._open.append(before == "exists" if key == "{" else self.are_here and before != "columns")
        elif key in _CLOSERS.values():
            self._open.pop()
        elif key == ";":
            self._open.clear()
        elif key in ("match", "where", "cost") and before not in (".", "(", "[", ":", "is"):
            self._open[-1] = key == "match"
        elif key in ("where", "cost") and before in ("(", "["):
            self._open[-1] = False
        self.are_here = bool(self._open) and self._open[-1]


def _is_arrow(comment: str, previous: Token | None, begin: int) -> bool:
    touches = previous is not None and previous.end == begin and previous.key in ")]<" and comment[2:3].strip() != ""
    return comment.startswith("--") and (touches or comment[2:].lstrip().startswith((">", "(", "[")))


def _tokenize(source: str) -> Iterator[Token]:
    try:
        encoded = source.encode()
    except UnicodeEncodeError:
        raise ProgrammingError("the SQL is not valid Unicode") from None
    cuts = [*duckdb.tokenize(source), (len(encoded), None)]
    plain, offset, unnamed = len(encoded) == len(source), cuts[0][0], 0
    offset = offset if plain else len(encoded[:offset].decode())
    previous: Token | None = None
    # The parameters of a PREPARE are its own, and get no value from this script.
    preparing = False
    paths = _Paths()
    for (start, type), (stop, _) in zip(cuts, cuts[1:], strict=False):
        piece = source[start:stop] if plain else encoded[start:stop].decode()
        begin, offset = offset, offset + len(piece)
        assert type is not None
        text = piece.rstrip()
        if type.name == "comment" and paths.are_here and _is_arrow(text, previous, begin):
            raise ProgrammingError(_ARROWS + _place(source, begin))
        if type.name == "comment" or not text:
            continue
        if paths.are_here and type.name == "operator":
            for start, symbol in enumerate(text, begin):
                yield from filter(None, [previous])
                paths.follow(previous, previous := Token(SYMBOL, start, start + 1, symbol, symbol))
            continue
        kind, end = _KINDS.get(type.name, WORD), begin + len(text)
        if text[0] == '"':
            token = Token(QUOTED, begin, end, "", text[1:-1].replace('""', '"'))
        else:
            token = Token(kind, begin, end, text.lower() if kind in (WORD, SYMBOL) else "", text)
        if previous is None or previous.key == ";":
            preparing = token.key == "prepare"
        touching = previous is not None and previous.end == begin
        if previous and touching and not preparing and _continues_parameter(source, previous, kind):
            token, previous = Token(PARAMETER, previous.start, end, "", text), None
        elif previous and touching and previous.key and token.key and previous.key + token.key in _PAIRS:
            pair = previous.key + token.key
            token, previous = Token(SYMBOL, previous.start, end, pair, pair), None
        elif token.key == "?" and not preparing:
            unnamed += 1
            token = Token(PARAMETER, begin, end, "", str(unnamed))
        if previous:
            yield previous
        paths.follow(previous, token)
        previous = token
    if previous:
        yield previous


def _continues_parameter(source: str, previous: Token, kind: int) -> bool:
    if previous.key == "$":
        return kind in (WORD, NUMBER)
    return previous.kind == PARAMETER and kind == NUMBER and source[previous.start] == "?"


_END = Token(SYMBOL, 0, 0, "", "")


@dataclass(frozen=True)
class Span:
    """The tokens from `start` up to `stop`."""

    script: Script
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __iter__(self) -> Iterator[Token]:
        return iter(self.script.tokens[self.start : self.stop])

    def at(self, position: int) -> Token:
        return self.script.tokens[self.start + position] if 0 <= position < len(self) else _END

    def key(self, position: int = 0) -> str:
        return self.at(position).key

    def cut(self, start: int, stop: int | None = None) -> Span:
        stop = len(self) if stop is None else min(stop, len(self))
        return Span(self.script, self.start + min(start, stop), self.start + stop)

    def begins(self, *keys: str) -> bool:
        return all(self.key(position) == key for position, key in enumerate(keys))

    def after(self, *keys: str) -> tuple[bool, Span]:
        """Whether it begins with these words, and the rest."""
        return (True, self.cut(len(keys))) if self.begins(*keys) else (False, self)

    def match_brackets(self) -> None:
        opened: list[int] = []
        for number, token in enumerate(self, self.start):
            if token.key in _CLOSERS:
                opened.append(number)
                if len(opened) > MAX_BRACKETS:
                    raise self.error(f"brackets may nest at most {MAX_BRACKETS} deep", number - self.start)
            elif token.key in (")", "]", "}"):
                if not opened or _CLOSERS[self.script.tokens[opened[-1]].key] != token.key:
                    raise self.error(f'syntax error at or near "{token.key}"', number - self.start)
                self.script.closing[opened.pop()] = number
        if opened:
            raise self.error("syntax error: this bracket is never closed", opened[-1] - self.start)

    def past(self, position: int) -> int:
        """The position after the token, or after the whole bracket that it opens."""
        return self.script.closing.get(self.start + position, self.start + position) - self.start + 1

    def inside(self, position: int = 0) -> Span:
        return self.cut(position + 1, self.past(position) - 1)

    def outer(self) -> Iterator[int]:
        """The positions that lie in no bracket."""
        position = 0
        while position < len(self):
            yield position
            position = self.past(position)

    def find(self, *keys: str) -> int:
        """The first outer position with one of the keys, or the length. A word after a dot is a name."""
        return next((p for p in self.outer() if self.key(p) in keys and self.key(p - 1) != "."), len(self))

    def split(self, key: str = ",") -> list[Span]:
        cuts = [-1, *(position for position in self.outer() if self.key(position) == key), len(self)]
        pieces = [self.cut(before + 1, after) for before, after in zip(cuts, cuts[1:], strict=False)]
        return pieces if len(pieces[-1]) else pieces[:-1]

    def name(self) -> tuple[list[str], Span]:
        """A qualified name at the start, if there is one, and the rest."""
        parts, position = [], 0
        while self.at(position).kind in (WORD, QUOTED):
            parts.append(self.at(position).text)
            position += 1
            if self.key(position) != "." or self.at(position + 1).kind not in (WORD, QUOTED):
                break
            position += 1
        return parts, self.cut(position)

    @property
    def raw(self) -> str:
        return self.script.source[self.at(0).start : self.at(len(self) - 1).end] if len(self) else ""

    @cached_property
    def sql(self) -> str:
        """As typed, but with each ? numbered, so that a piece of a statement can stand alone."""
        return self.spelt({})

    def spelt(self, changes: Mapping[int, str]) -> str:
        """The same, with other text for some tokens, which are given by their numbers in the script."""
        source, pieces, offset = self.script.source, [], self.at(0).start
        for number, token in enumerate(self, self.start):
            if token.kind == PARAMETER or number in changes:
                pieces += [source[offset : token.start], changes.get(number, f"${token.text}")]
                offset = token.end
        return "".join(pieces) + source[offset : self.at(len(self) - 1).end] if len(self) else ""

    @property
    def label(self) -> str:
        text = " ".join(self.raw.split())
        return text if len(text) <= 50 else text[:49] + "…"

    @property
    def is_query(self) -> bool:
        if self.key() == "(":
            return self.inside().is_query
        return self.key() in ("select", "from", "with", "values", "table", "pivot", "unpivot", "describe", "summarize")

    def place(self, position: int = 0) -> str:
        beyond = position >= len(self)
        return _place(self.script.source, self.script.tokens[self.stop - 1].end if beyond else self.at(position).start)

    def error(self, message: str, position: int = 0) -> ProgrammingError:
        return ProgrammingError(message + self.place(position))
