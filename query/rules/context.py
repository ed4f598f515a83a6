"""What a rule may know beyond the node at hand."""

from dataclasses import dataclass, field

from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan.nodes import Node
from gbstore.storage.database.duck import Duck


@dataclass
class Context:
    estimate: Estimator
    # The one that was asked for; or duckdb, once the kernels have run out of memory.
    engine: str
    may_use_index: bool = False
    fired: set[str] = field(default_factory=set)
    # Nodes with several consumers: to specialise one for a single consumer would compute it twice.
    shared: set[Node] = field(default_factory=set)
    # Whether a rule has looked at rows, so that the plan holds only until they change.
    read_rows: bool = False

    @property
    def duck(self) -> Duck:
        return self.estimate.duck
