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
            return f"SELECT {_fields(node.fields)} FROM {view_sql(duck, node.owner, node.role)}"
        case relations.Where():
            return f"FROM ({inputs[0]}) WHERE {' AND '.join(_test(duck, c) for c in node.conditions)}"
        case relations.Project():
            return f"SELECT {_fields(node.fields)} FROM ({inputs[0]})"
        case relations.Join():
            tests = [*(f"a.{quote(left)} = b.{quote(right)}" for left, right in node.on), *filter(None, [node.also])]
            return f"FROM ({inputs[0]}) a {node.kind.upper()} JOIN ({inputs[1]}) b ON {' AND '.join(tests) or 'true'}"
        case relations.Concat():
            return " UNION ALL ".join(f"FROM ({table})" for table in inputs)
        case relations.Aggregate():
            keys = list(map(quote, node.keys))
            grouping = f" GROUP BY {', '.join(keys)}" if keys else ""
            return f"SELECT {', '.join([*keys, *map(_measure, node.measures)])} FROM ({inputs[0]}){grouping}"
    assert isinstance(node, relations.Ordered)
    order = ", ".join(f"{position + 1} {direction}" for position, direction in node.by)
    return f"FROM ({inputs[0]}){order and ' ORDER BY ' + order}{'' if node.limit is None else f' LIMIT {node.limit}'}"


def _fields(fields: tuple[Field, ...]) -> str:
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
