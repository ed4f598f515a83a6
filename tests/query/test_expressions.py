"""SQL expressions as operators: one definition, the same values as DuckDB's own, and no way to other code."""

import duckdb
import pytest
from support import assert_close, entries

import gbstore

REALS = (
    "(SELECT row_number() OVER () AS i, v FROM unnest([-2.5::DOUBLE, -1, 0, "
    "0.5, 1.5, 2.5, 7, 'inf', '-inf', 'nan']::DOUBLE[]) t(v))"
)
INTEGERS = "(SELECT row_number() OVER () AS i, v FROM unnest([-7, -1, 0, 2, 9007199254740993]::BIGINT[]) t(v))"


EXPRESSIONS = [
    (REALS, "sqrt(v) + ln(v) + log2(v) + log(v)"),
    (REALS, "exp(v) * tanh(v) - pow(v, 2) + v ** 3 / i"),
    (REALS, "floor(v) * 100 + ceil(v) * 10 + round(v) + v % 2"),
    (REALS, "least(v, 1, i) + greatest(-v, 0) + abs(v)"),
    (REALS, "CASE WHEN isnan(v) THEN 1 WHEN isinf(v) THEN 2 WHEN v BETWEEN 0 AND 2 THEN 3 ELSE CAST(v AS BIGINT) END"),
    (REALS, "if(isfinite(v), sin(v) * cos(v) + sign(v), pi())"),
    (REALS, "(v > 1) <> (NOT v <= 'inf'::DOUBLE OR v IN (0, -1))"),
    (INTEGERS, "v // -2 * 7 + v % 3 - abs(v) + (v & 6 | 1) + xor(v, 5)"),
    (INTEGERS, "v <> 0 AND 10 // (v + 3) > 1"),
    (INTEGERS, "CASE v WHEN 2 THEN v / 4 ELSE v::DOUBLE END"),
]


@pytest.mark.parametrize(("operand", "expression"), EXPRESSIONS, ids=lambda text: text[:12])
def test_an_expression_means_what_it_does_in_duckdb(on_engine, operand, expression):
    check_expression(on_engine, operand, expression)


def check_expression(on_engine, operand, expression):
    expected = dict(duckdb.connect().sql(f"SELECT i, {expression} FROM {operand}").fetchall())
    assert_close(entries(on_engine.sql(f"FROM apply({operand}, ?)", [expression])), expected)


@pytest.mark.parametrize(("test", "expected"), [("x < y", 1), ("y >= x", 1), ("x > y", 3), ("y <= x", 3)])
def test_a_choice_between_the_operands(on_engine, test, expected):
    sql = f"FROM reduce((VALUES (1, 1, 3), (1, 2, 1), (1, 3, 2)), op := 'CASE WHEN {test} THEN x ELSE y END')"
    assert on_engine.sql(sql).fetchall() == [(expected,)]


def test_complex_functions(on_engine):
    found = on_engine.sql(
        "FROM apply((SELECT 1 AS i, {'re': 3, 'im': 4} AS v), 'conj(v) / v * abs(v) + complex(v.im, re(v))')"
    )
    assert_close(entries(found), {1: (3 - 4j) / (3 + 4j) * 5 + (4 + 3j)})


@pytest.mark.parametrize(
    "expression",
    [
        "(SELECT 1)",
        "v; DROP TABLE t",
        "read_text('x')",
        "random()",
        "__import__('os')",
        "v || 'a'",
        "sum(v)",
        "$1",
        "v IS NULL",
        "t.v.x",
        "",
        "1 +",
        "(" * 500 + "v" + ")" * 500,
        "v" + " + v" * 900,
        "v::DATE",
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(on_engine, expression):
    with pytest.raises(gbstore.ProgrammingError):
        on_engine.sql("FROM apply((VALUES (1, 1, 1)), ?)", [expression])


def test_text_in_an_expression_stays_text(on_engine):
    key = "'); import os # \" {0}\n"
    condition = "i = '" + key.replace("'", "''") + "'"
    assert on_engine.sql("FROM keep((SELECT unnest([?, 'b']) AS i, 1 AS v), ?)", [key, condition]).fetchall() == [
        (key, 1)
    ]


@pytest.mark.parametrize("column", ["add", "multiply", "type"])
def test_a_stored_semiring_is_checked_again_when_it_is_used(tmp_path, engine, column):
    with gbstore.connect(tmp_path / "s.db") as db:
        db.sql("CREATE SEMIRING mine WITH (add = 'x + y', multiply = 'x * y', type = 'BIGINT')")
    with duckdb.connect(tmp_path / "s.db") as plain:
        plain.execute(f'UPDATE _gbstore.semirings SET "{column}" = ?', ["x + len(read_text('secret'))"])
    with gbstore.connect(tmp_path / "s.db") as db, pytest.raises(gbstore.ProgrammingError):
        db.sql(f"SET engine = '{engine}'; FROM mxm((VALUES (1, 1)), (VALUES (1, 1)), semiring := 'mine')")


def test_an_iteration_that_cannot_converge_says_so(on_engine):
    with pytest.raises(gbstore.DataError, match="did not converge in 1,001 steps"):
        on_engine.sql("FROM iterate((SELECT 1 AS i, 1 AS v), apply(state, '-v'))")
