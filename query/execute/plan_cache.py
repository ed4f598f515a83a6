"""Keeps the plans of direct queries, since a program that asks about one vertex after another repeats its SQL.

Only plans are kept: each run computes its answer anew.
"""

from collections import Counter
from dataclasses import replace

from gbstore.query.bind.constants import late_key
from gbstore.query.bind.direct import direct_query
from gbstore.query.bind.translator import Translator
from gbstore.query.execute.runner import Request
from gbstore.query.plan.nodes import Generated, LateKey, Query, Table, walk
from gbstore.query.syntax.tokens import PARAMETER, Span

_KEPT = 64


def direct_request(translator: Translator, span: Span) -> Request | None:
    """What `direct_query` gives, with its last plan if nothing that the plan rests on has changed."""
    runner, session = translator.runner, translator.session
    keys = tuple(late_key(span.cut(p, p + 1), session.parameters) for p, t in enumerate(span) if t.kind == PARAMETER)
    settings = session.shared.epoch, replace(runner.settings)
    grounds, request = runner.requests.get((span, keys), (None, None))
    if request and grounds == (settings, translator.binder.catalog):
        return request
    # Whatever binding asks DuckDB, such as a subquery's keys or a semiring, may differ the next time.
    activity, request = session.shared.activity, direct_query(translator, span)
    if request and activity is session.shared.activity and _serves_any_values(request.table, keys):
        runner.requests[span, keys] = (settings, translator.binder.catalog), request
        if len(runner.requests) > _KEPT:
            del runner.requests[next(iter(runner.requests))]
    return request


def _serves_any_values(table: Table, parameters: tuple[LateKey | None, ...]) -> bool:
    """Whether the plan reads only stored objects, and each parameter is used just once, as a key."""
    found = walk(table)
    late = {key for node in found if isinstance(node, Generated) for key in node.arguments if isinstance(key, LateKey)}
    return Counter(late) == Counter(parameters) and not any(isinstance(node, Query) for node in found)
