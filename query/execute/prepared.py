"""Prepared statements, and the one cache of them. Only plans are kept: each run computes its answer anew."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from gbstore.query.bind.binder import Binder
from gbstore.query.bind.names import Names
from gbstore.query.execute.answer import Answer
from gbstore.query.execute.planner import Planner, Settings
from gbstore.query.execute.reads import Read
from gbstore.query.execute.restarts import run_statement
from gbstore.storage.database.duck import StartAgain
from gbstore.storage.database.registry import Registry

_KEPT = 256
# A statement has one plan for each set of the values, such as max_hops, that binding looks at.
_KEPT_OF_ONE = 6


# A bound statement.
Action = Callable[[], Answer]


@dataclass(frozen=True)
class Prepared:
    action: Action
    names: Names
    settings: Settings


class PreparedStatements:
    """One connection's."""

    def __init__(self, planner: Planner, registry: Registry) -> None:
        self.planner = planner
        self._registry = registry
        self._kept: OrderedDict[Hashable, list[Prepared]] = OrderedDict()

    def binder(self) -> Binder:
        return Binder(Names(self.planner.catalog, self._registry), self.planner.fetch)

    def _find(self, key: Hashable) -> Prepared | None:
        for prepared in self._kept.get(key, ()):
            if prepared.settings == self.planner.settings and prepared.names.still_hold():
                self._kept.move_to_end(key)
                return prepared
        return None

    def _action(self, key: Hashable, bind: Callable[[Binder], Action]) -> Action:
        if prepared := self._find(key):
            return prepared.action
        binder = self.binder()
        prepared = Prepared(bind(binder), binder.names, self.planner.settings)
        if key is not None and binder.names.can_repeat:
            others = [other for other in self._kept.pop(key, ()) if other.names.can_repeat]
            self._kept[key] = [prepared, *others][:_KEPT_OF_ONE]
            if len(self._kept) > _KEPT:
                self._kept.popitem(last=False)
        return prepared.action

    def run(self, key: Hashable, bind: Callable[[Binder], Action], writes: bool) -> Answer:
        """A statement with no key is not kept."""
        return run_statement(self.planner, lambda: self._action(key, bind)(), writes)

    def run_briefly(self, key: Hashable) -> Answer | None:
        """Only if the indexes in memory answer it alone. It then needs no transaction, nor a thread of its own."""
        planner, kept = self.planner, self._kept.get(key)
        if not (kept and self._is_brief(kept[0]) and planner.catalog.transactions.is_settled()):
            return None
        try:
            planner.duck.out_of_reach = True
            prepared = self._find(key)
            return prepared.action() if prepared and self._is_brief(prepared) else None
        except StartAgain:
            return None
        finally:
            planner.duck.out_of_reach, planner.failure = False, None

    def _is_brief(self, prepared: Prepared) -> bool:
        return isinstance(prepared.action, Read) and self.planner.is_brief(prepared.action.job)
