"""Turns a call and its arguments, from SQL or from Python, into a typed plan."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Protocol

from gbstore.algebra.laws import check_monoid
from gbstore.algebra.semirings import Definition, built_in, find_semiring
from gbstore.errors import ProgrammingError, show, suggestion
from gbstore.query.bind import operands
from gbstore.query.bind.constants import exactly
from gbstore.query.bind.graph_sources import graph_of
from gbstore.query.bind.key_lists import constant_keys, late_keys, queried_keys
from gbstore.query.bind.names import Names
from gbstore.query.bind.operands import Bound
from gbstore.query.bind.signatures import CALLS, WRITE_OPTIONS, signature
from gbstore.query.plan import nodes
from gbstore.query.plan.arguments import Keys, Write
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import LateKey, Plan, Table

MAX_NESTING = 50
MAX_CALLS = 2000

_WORDS = {int: "an integer", float: "a number", bool: "true or false", str: "a text in quotes"}


class Argument(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def is_relation(self) -> bool:
        """Whether, where keys are wanted, it is a query rather than a constant."""

    @property
    def late_key(self) -> LateKey | None: ...

    @property
    def undirected_origin(self) -> str | None:
        """The undirected graph whose edges it reads as a table, if it does."""

    def constant(self) -> Any: ...

    def relation(self, graph_first: bool = False, state: Plan | None = None) -> Bound: ...


class PlacedError(ProgrammingError):
    """An error that already names the call that it is in."""


class UnknownName(ProgrammingError):
    """An argument names no graph, matrix or table."""


class Binder:
    """Binds one statement, against one snapshot of the catalog."""

    def __init__(self, names: Names, fetch: Callable[[Table], list[Any]]) -> None:
        self.names = names
        self.duck = names.duck
        self._fetch = fetch
        self._depth = 0
        self._calls = 0

    def fetch(self, table: Table) -> list[Any]:
        """Runs a query now, and gives its first column."""
        self.names.bound_once_only()
        return self._fetch(exactly(table))

    def call(
        self, name: str, positional: Sequence[Argument], named: Mapping[str, Argument], place: str = ""
    ) -> Plan | Table:
        self._depth += 1
        self._calls += 1
        try:
            self.duck.require_own_settings()
            if self._depth > MAX_NESTING or self._calls > MAX_CALLS:
                raise ProgrammingError(f"a statement may have {MAX_CALLS} calls, nested at most {MAX_NESTING} deep")
            result = CALLS[name](**self._arguments(name, self._match(name, positional, named)))
            if self._depth == 1:
                self._check_laws(result)
            return result
        except PlacedError:
            raise
        except ProgrammingError as error:
            first, newline, rest = str(error).partition("\n")
            raise PlacedError(f"{name}: {first}{newline}{rest}{'' if rest else place}") from None
        finally:
            self._depth -= 1

    def _check_laws(self, result: nodes.Node) -> None:
        for node in nodes.walk(result):
            add = node.semiring.add if isinstance(node, nodes.Product) else getattr(node, "add", None)
            if add is not None:
                check_monoid(add, self.duck.run)

    def _match(self, name: str, positional: Sequence[Argument], named: Mapping[str, Argument]) -> dict[str, Argument]:
        expected = signature(name)
        if len(positional) > len(expected.positional):
            options = [option for option in expected.kinds if option not in expected.positional]
            hint = f"; options are named, as in {options[0]} := …" if options else ""
            raise ProgrammingError(
                f"takes {len(expected.positional)} positional arguments, not {len(positional)}{hint}"
            )
        given = dict(zip(expected.positional, positional, strict=False))
        for option, argument in named.items():
            if option not in expected.kinds:
                known = [kind for kind in expected.kinds if kind not in expected.required]
                hint = suggestion(option, expected.kinds) or (f"; it takes {', '.join(known)}" if known else "")
                raise ProgrammingError(f"there is no option {option}{hint}")
            if option in given:
                raise ProgrammingError(f"{option} is given twice")
            given[option] = argument
        if missing := [parameter for parameter in expected.required if parameter not in given]:
            raise ProgrammingError(f"needs the arguments {', '.join(expected.required)}; {missing[0]} is missing")
        return given

    def _arguments(self, name: str, given: dict[str, Argument]) -> dict[str, Any]:
        expected = signature(name)
        kinds = expected.kinds
        values: dict[str, Any] = {}
        either = {p: given[p].relation() for p in given if kinds[p] == "either" and p not in WRITE_OPTIONS}
        shared_kind = next(filter(None, map(operands.natural_kind, either.values())), None)
        for parameter in sorted(given, key=lambda parameter: kinds[parameter] is GraphSource):
            argument, kind = given[parameter], kinds[parameter]
            if parameter in either:
                bound = either[parameter]
                value: Any = operands.operand(bound, operands.natural_kind(bound) or shared_kind, argument.label)
            elif kind is GraphSource:
                directed = values.pop("directed", None)
                value = graph_of(self.duck, argument.relation(graph_first=True), argument.label, directed)
                if directed is None and value.directed and (origin := argument.undirected_origin):
                    self.duck.doubts.append(
                        f"{name}: {origin} is undirected, but a table of its edges is directed; "
                        f"write subgraph({origin}, edges := …), or say directed := false or true"
                    )
            else:
                value = self._convert(parameter, argument, kind, parameter in expected.required)
            if value is not None:
                values[parameter] = value
        if "mask" in kinds:
            values["write"] = Write(**{option: values.pop(option) for option in WRITE_OPTIONS if option in values})
        return values

    def _convert(self, parameter: str, argument: Argument, kind: Any, required: bool) -> Any:
        label = argument.label
        if kind == "step":
            return lambda state: operands.operand(argument.relation(state=state), state.shape.kind, label)
        if kind == "scalar":
            found = argument.relation() if argument.is_relation else argument.constant()
            if not (
                found.shape.kind == "scalar" if isinstance(found, Plan) else type(found) in (bool, int, float, Decimal)
            ):
                raise ProgrammingError(f"{parameter} takes a number, or a call that gives one value, such as reduce")
            return float(found) if isinstance(found, Decimal) else found
        if kind == "either":
            bound = argument.relation()
            return lambda kind: operands.operand(bound, kind, label)
        if isinstance(kind, str):
            return operands.operand(argument.relation(), kind.split()[0], label, repeats=kind.endswith("rows"))
        if kind is Keys and argument.is_relation:
            try:
                return queried_keys(self.duck, argument.relation(), parameter, self.fetch)
            except UnknownName as error:
                cause, _, place = str(error).partition("\n")
                advice = "a text key goes in single quotes, and a call cannot read a column of the query around it"
                raise ProgrammingError(f"{cause} ({advice})\n{place}") from None
        if kind is Keys and (key := argument.late_key):
            return late_keys(self.names, key, parameter)
        value = argument.constant()
        if value is None and not required:
            return None
        if kind is Keys:
            return constant_keys(self.duck, value, parameter)
        wanted = str if kind is Definition else kind
        value = float(value) if wanted is float and type(value) in (int, Decimal) else value
        if type(value) is not wanted or (isinstance(value, int) and abs(value) >= 2**63):
            raise ProgrammingError(f"{parameter} takes {_WORDS[wanted]}, not {show(value)}")
        return (built_in(value) or find_semiring(value, self.names.semirings)) if kind is Definition else value
