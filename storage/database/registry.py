"""The Python data that a connection has been given as tables."""

from typing import Any

from gbstore.errors import ProgrammingError
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import fold, quote


class Registry:
    def __init__(self, duck: Duck) -> None:
        self._duck = duck
        self._datasets: dict[str, Any] = {}

    def find(self, name: str) -> Any:
        return self._datasets.get(fold(name))

    def register(self, name: str, dataset: Any) -> None:
        quote(name)
        self._duck.guard(lambda: self._duck.connection.register(name, dataset.rows))
        self._datasets[fold(name)] = dataset
        self._duck.names_changed()

    def unregister(self, name: str) -> None:
        if self._datasets.pop(fold(name), None) is None:
            raise ProgrammingError(f"nothing is registered as {name}")
        self._duck.guard(lambda: self._duck.connection.unregister(name))
        self._duck.names_changed()

    def restore(self) -> None:
        """To DuckDB a registered object is a view, which goes with the transaction that made it."""
        for dataset in list(self._datasets.values()):
            self.register(dataset.name, dataset)
