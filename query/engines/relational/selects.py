"""Each relational node as one SELECT over its children's."""

from gbstore.query.plan import relations
from gbstore.query.plan.nodes import LateKey
from gbstore.query.plan.relations import Condition, Field, Measure
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import quote, text_literal


def select(duck: Duck, node: relations.Relation, inputs: list[str]) -> str:
    match node:
        case relations.StoredRows():
            return f"SELECT {listed(node.fields)} FROM {view_sql(duck, node.owner, node.role)}"
        case relations.Where():
            return f"FROM ({inputs[0]}) WHERE {' AND '.join(_test(duck, c) for c in node.conditions)}"
        case relations.Project():
            return f"SELECT {listed(node.fields)} FROM ({inputs[0]})"
        case relations.Having():
            return f"FROM ({inputs[0]}) WHERE {node.test}"
        case relations.Keyed():
            return inputs[0]
        case relations.Join():
            equals = "IS NOT DISTINCT FROM" if node.nulls_match else "="
            on = " AND ".join(f"a.{quote(left)} {equals} b.{quote(right)}" for left, right in node.on) or "true"
            if node.mark:
                return f"SELECT *, EXISTS (FROM ({inputs[1]}) b WHERE {on}) AS {quote(node.mark)} FROM ({inputs[0]}) a"
            return f"FROM ({inputs[0]}) a {node.kind.upper()} JOIN ({inputs[1]}) b ON {on}"
        case relations.EitherWay():
            one, other = quote(node.one), quote(node.other)
            turned = (
                f"SELECT * REPLACE ({other} AS {one}, {one} AS {other}) FROM ({inputs[0]}) t WHERE t.{one} <> t.{other}"
            )
            return f"FROM ({inputs[0]}) UNION ALL {turned}"
        case relations.Choose():
            return f"FROM ({inputs[0]}) QUALIFY {is_among(node.best)}"
        case relations.Concat():
            return " UNION ALL ".join(f"FROM ({table})" for table in inputs)
        case relations.Aggregate():
            keys = list(map(quote, node.keys))
            grouping = f" GROUP BY {', '.join(keys)}" if keys else ""
            return f"SELECT {', '.join([*keys, *map(_measure, node.measures)])} FROM ({inputs[0]}){grouping}"
    assert isinstance(node, relations.Ordered)
    order = ", ".join(f"{position + 1} {direction}" for position, direction in node.by)
    return f"FROM ({inputs[0]}){order and ' ORDER BY ' + order}{'' if node.limit is None else f' LIMIT {node.limit}'}"


def is_among(best: relations.Best, *more_keys: str) -> str:
    window = f"PARTITION BY {', '.join([*map(quote, best.keys), *more_keys])} ORDER BY {', '.join(best.order)}"
    return f"{'row_number' if best.rows else 'rank'}() OVER ({window}) <= {best.rows or 1}"


def listed(fields: tuple[Field, ...]) -> str:
    return ", ".join(f"{field.sql} AS {quote(field.name)}" for field in fields)


def _test(duck: Duck, condition: Condition) -> str:
    given = (value.value(duck.parameters) if isinstance(value, LateKey) else value for value in condition.values)
    values = ", ".join(text_literal(value) if isinstance(value, str) else str(value) for value in given)
    return f"{quote(condition.column)} {condition.operator} ({values})"


def _measure(measure: Measure) -> str:
    operands = list(map(quote, measure.operands))
    if measure.function == "arg_min":
        return f"arg_min_null({operands[0]}, row({', '.join(operands[1:])})) AS {quote(measure.name)}"
    if measure.operator in ("least", "greatest"):
        term = f"{measure.operator}({', '.join(operands)})"
    else:
        term = f" {measure.operator} ".join(operands) or "*"
    return f"{measure.function}({'DISTINCT ' * measure.distinct}{term}) AS {quote(measure.name)}"
