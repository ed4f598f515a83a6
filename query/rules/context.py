"""What a rule may know beyond the node at hand."""

from dataclasses import dataclass, field

from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan.nodes import Node


@dataclass
class Context:
    estimate: Estimator
    fired: set[str] = field(default_factory=set)
    # Nodes with several consumers: to specialise one for a single consumer would compute it twice.
    shared: set[Node] = field(default_factory=set)
