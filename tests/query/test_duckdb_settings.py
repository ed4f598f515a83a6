"""None of DuckDB's settings changes what is stored, or what a call answers."""

import random

import pytest
from sql_files import FILES, records, run_record
from support import entries, one, rows, seeds

import gbstore

# These change what the user's own SQL means, so a query's rows may rightly differ under them.
OF_MEANING = {
    "default_order": "'desc'",
    "default_null_order": "'nulls_first'",
    "default_collation": "'nocase'",
    "integer_division": "true",
    "ieee_floating_point_ops": "false",
    "preserve_identifier_case": "false",
    "preserve_insertion_order": "false",
    "binary_as_string": "true",
    "calendar": "'japanese'",
}
OTHERS = {
    "arrow_large_buffer_size": "true",
    "arrow_lossless_conversion": "true",
    "arrow_output_list_view": "true",
    "arrow_output_version": "'1.5'",
    "produce_arrow_string_view": "true",
    "TimeZone": "'Asia/Kathmandu'",
    "threads": "1",
    "scalar_subquery_error_on_multiple_rows": "false",
    "order_by_non_integer_literal": "true",
    "prefer_range_joins": "true",
    "nested_loop_join_threshold": "0",
    "perfect_ht_threshold": "0",
    "disabled_optimizers": "'filter_pushdown,join_order'",
    "python_scan_all_frames": "true",
    "enable_progress_bar": "true",
}


def setting(names):
    return ";".join(f"SET {name} = {(OF_MEANING | OTHERS)[name]}" for name in names)


@pytest.mark.parametrize("seed", seeds(len(FILES)))
def test_the_sql_files_under_random_settings(seed, tmp_path):
    """Queries run under the settings that leave their own SQL alone; every write that is ours runs under all."""
    draw, path = random.Random(seed), FILES[seed % len(FILES)]
    engine = draw.choice(["duckdb", "numba", "auto"])
    meaning = draw.sample(["default_order", "default_null_order", "default_collation", "calendar"], 2)
    with gbstore.connect() as db:
        db.sql(f"SET engine = '{engine}'; {setting(draw.sample(sorted(OTHERS), 6))}")
        for line, header, sql, expected in records(path):
            explicit = header.startswith("statement") or "ORDER BY" not in sql.upper()
            db.sql(setting(meaning) if explicit else ";".join(f"RESET {name}" for name in meaning))
            # Without push-down DuckDB reads all of a view, and rightly meets a NULL weight in another row.
            if "FROM g.adjacency WHERE" in sql:
                db.sql("RESET disabled_optimizers")
            try:
                run_record(db, engine, header, sql, expected)
            except BaseException as error:
                error.add_note(f"{path.name}:{line}")
                raise


KEYS = {"DATE": "DATE '2020-01-01' + {}::INTEGER", "DOUBLE": "{} / 2.0::DOUBLE", "UUID": "md5({}::VARCHAR)::UUID"}
KEYS |= {"VARCHAR": "chr((65 + {0} % 2 * 32 + {0} // 2)::INTEGER)", "TIMESTAMPTZ": "to_timestamp({})"}
CALLS = (
    "wcc(g)",
    "pagerank(g, iterations := 3)",
    "g.adjacency",
    "k_truss(g, 2)",
    "degrees(g)",
    "cdlp(g)",
    "triu(g.adjacency)",
)


@pytest.mark.parametrize("type", KEYS)
def test_what_is_stored_and_answered_is_the_same(tmp_path, engine, type):
    def answers(db):
        found = (db.sql(f"SET engine = '{engine}'; FROM {call}") for call in CALLS)
        return [
            sorted(tuple(round(x, 9) if isinstance(x, float) else x for x in row) for row in each) for each in found
        ]

    edges = f"SELECT {KEYS[type].format('src')} AS src, {KEYS[type].format('dst')} AS dst FROM erdos_renyi(20, 25)"
    with gbstore.connect() as usual, gbstore.connect(tmp_path / "odd.db") as odd:
        usual.sql(f"CREATE GRAPH g FROM ({edges})")
        odd.sql(f"CREATE TABLE t AS {edges}; {setting(OF_MEANING | OTHERS)}; CREATE GRAPH g FROM t")
        expected = answers(usual)
        assert answers(odd) == expected
        assert one(odd, "SELECT current_setting('default_order')").upper().startswith("DESC")
    with gbstore.connect(tmp_path / "odd.db") as reopened:
        assert answers(reopened) == expected


def test_keys_keep_their_case_under_a_collation(on_engine):
    on_engine.sql("SET default_collation = 'nocase'; CREATE GRAPH g FROM (VALUES ('a', 'b'), ('B', 'c'), ('A', 'd'))")
    assert entries(on_engine.sql("FROM bfs(g, 'a')")) == {"a": 0, "b": 1}
    on_engine.sql("DELETE FROM g.vertices WHERE vertex = 'a'; RESET default_collation")
    assert rows(on_engine, "SELECT src FROM g.edges") == [("A",), ("B",)]


def test_a_locked_configuration_takes_new_connections(tmp_path):
    with gbstore.connect(tmp_path / "locked.db") as first:
        first.sql("CREATE GRAPH g FROM (VALUES (1, 2)); SET lock_configuration = true")
        with gbstore.connect(tmp_path / "locked.db") as second:
            assert one(second, "INSERT INTO g.edges (src, dst) VALUES (2, 3); SELECT count(*) FROM bfs(g, 1)") == 3
