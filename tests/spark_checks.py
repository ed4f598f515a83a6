"""The Spark engine, in local mode on loopback. It needs Java, so only `make test-spark` runs this file."""

import os
import socket
import sys

import pyspark
import pytest
from expressions import Generator, check_expressions
from pyspark.sql import SparkSession
from sql_files import FILES, run_file
from support import assert_close, entries, one, rows, run_python
from test_expressions import EXPRESSIONS, check_expression

import gbstore

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"


@pytest.fixture(scope="module", autouse=True)
def active_session():
    """gbstore reuses it. On tables this small, generating code and adapting plans take most of Spark's time."""
    settings = {
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.codegen.factoryMode": "NO_CODEGEN",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.shuffle.partitions": "1",
        "spark.ui.enabled": "false",
        "spark.log.level": "OFF",
    }
    return SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()


@pytest.fixture
def spark(db):
    db.sql("SET engine = 'spark'")
    return db


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_sql_file(db, path):
    run_file(db, "spark", path)


def test_nested_expressions_match_suitesparse(db):
    check_expressions(db, Generator(db, 0, types=[bool, int, float]), 15, ["SET engine = 'spark'"])


@pytest.mark.parametrize(("operand", "expression"), EXPRESSIONS, ids=lambda text: text[:12])
def test_an_expression_means_what_it_does_in_duckdb(spark, operand, expression):
    check_expression(spark, operand, expression)


def test_text_stays_text(spark):
    key = "${java.home} `a` \\n 'é'"
    condition = "i = '" + key.replace("'", "''") + "'"
    assert rows(spark, "FROM keep((SELECT unnest([?, 'b']) AS i, 0 AS v), ?)", [key, condition]) == [(key, 0)]


def test_a_matrix_is_staged_once_for_each_version_and_loops_leave_nothing(spark, tmp_path):
    def staged():
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.iterdir()}

    spark.sql(f"SET spark_staging = '{tmp_path}'; CREATE MATRIX m FROM (VALUES (1, 1, 2)); FROM reduce(m)")
    first = staged()
    assert one(spark, "SELECT v FROM iterate(m, mxm(state, m), times := 3)") == 16
    assert staged() == first and len(first) == 1
    assert not pyspark.SparkContext.getOrCreate()._jsc.getPersistentRDDs().size()
    assert one(spark, "UPDATE m SET v = 5; FROM reduce(m)") == 5
    assert len(staged()) == 1 and staged() != first


def test_spark_reads_the_files_that_duckdb_does_whatever_its_file_system(spark, tmp_path):
    for n, name in enumerate(["a/one.parquet", "a/_two.parquet", "a/b/c/three.parquet"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        spark.sql(f"COPY (SELECT {n} AS i, 0 AS j, {10**n} AS v) TO '{tmp_path / name}'")
    assert one(spark, f"CREATE MATRIX m FROM '{tmp_path}/a/**/*.parquet' WITH (external = true); FROM reduce(m)") == 111
    hadoop = pyspark.SparkContext.getOrCreate()._jsc.hadoopConfiguration()
    hadoop.set("fs.defaultFS", "nowhere:///")
    try:
        assert one(spark, "CREATE MATRIX n FROM m; FROM reduce(ewise_add(m, n))") == 222
    finally:
        hadoop.set("fs.defaultFS", "file:///")


def test_a_failed_job_loses_nothing(spark, tmp_path):
    spark.sql(f"COPY (SELECT 1 AS i, 1 AS j, 2 ** 62 :: BIGINT AS v) TO '{tmp_path}/a.parquet'")
    spark.sql(
        f"CREATE MATRIX e FROM '{tmp_path}/a.parquet' WITH (external = true); "
        "CREATE MATRIX kept FROM (VALUES (1, 1, 7))"
    )
    for statement in ("CREATE OR REPLACE MATRIX kept FROM {}", f"COPY (FROM {{}}) TO '{tmp_path}/out'"):
        with pytest.raises(gbstore.DataError, match="overflow"):
            spark.sql(statement.format("apply(e, 'v::BIGINT * 4')"))
    assert rows(spark, "FROM kept") == [(1, 1, 7)] and os.listdir(tmp_path) == ["a.parquet"]


def test_a_master_that_does_not_answer(spark):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        spark.sql(f"SET spark_master = 'spark://127.0.0.1:{closed.getsockname()[1]}'")
        with pytest.raises(gbstore.OperationalError, match="does not answer"):
            spark.sql("FROM transpose((VALUES (1, 2)))")


@pytest.mark.parametrize(
    ("setup", "missing"),
    [("sys.modules['pyspark.sql'] = None", "needs pyspark"), ("os.environ['JAVA_HOME'] = 'nowhere'", "needs Java")],
)
def test_what_is_missing_is_named(setup, missing):
    script = f"""
import os, sys, gbstore
{setup}
try:
    gbstore.connect().sql("SET engine = 'spark'; FROM transpose((VALUES (1, 2)))")
except gbstore.NotSupportedError as error:
    print(error)
"""
    assert missing in run_python(script)


CALLS = {"bfs": "bfs(A, 0)", "pagerank": "pagerank(A, iterations := 3)", "square": "mxm(A, A, semiring := 'min_plus')"}


def test_two_executor_processes_over_external_parquet(tmp_path):
    with gbstore.connect(tmp_path / "x.db") as db:
        for part in range(2):
            db.sql(
                "COPY (SELECT src, dst, src % 7 AS weight FROM erdos_renyi(300, 1500, "
                f"seed := {part})) TO '{tmp_path}/edges{part}.parquet'"
            )
        db.sql(f"CREATE MATRIX A FROM '{tmp_path}/edges*.parquet' WITH (external = true, dup = 'min')")
    script = f"""
import os, sys, gbstore, pyspark
with gbstore.connect("x.db") as db:
    db.sql("SET engine = 'spark'; SET spark_master = 'local-cluster[2,1,1024]'; SET spark_staging = 'staging'")
    for name, call in {CALLS!r}.items():
        db.sql(f"COPY (FROM {{call}}) TO '{{name}}'")
print(len(pyspark.SparkContext.getOrCreate()._jsc.sc().statusTracker().getExecutorInfos()) - 1, os.listdir("staging"))
"""
    environment = {
        **os.environ,
        "SPARK_HOME": os.path.dirname(pyspark.__file__),
        "SPARK_SCALA_VERSION": "2.13",
        "PYSPARK_PYTHON": sys.executable,
    }
    assert run_python(script, cwd=tmp_path, env=environment).splitlines()[-1] == "2 []"
    with gbstore.connect(tmp_path / "x.db") as db:
        for name, call in CALLS.items():
            assert_close(
                entries(db.sql(f"FROM '{tmp_path}/{name}/*.parquet'")),
                entries(db.sql(f"SET engine = 'numba'; FROM {call}")),
            )
