"""The CuPy engine: on a device if there is one, and otherwise under tests/cuda_harness."""

import os
import shutil
import sys
import types

import pytest
from cuda_harness import DeviceArray, emulated_cupy
from expressions import Generator, check_expressions
from sql_files import FILES, run_file
from support import one, rows, run_python, seeds

import gbstore
from gbstore.algebra.expressions import Scope, constant
from gbstore.algebra.functions import FUNCTIONS
from gbstore.algebra.operators import expression
from gbstore.algebra.semirings import find_semiring
from gbstore.algebra.types import COMPLEX, NUMBERS
from gbstore.kernels.gpu import device, products
from gbstore.kernels.gpu.source import OPTIONS, cuda_source
from gbstore.kernels.programs import Program
from gbstore.query.execute import planner


@pytest.fixture(scope="session")
def real_cupy():
    if os.environ.get("CI") != "true":
        return pytest.importorskip("cupy", reason="make test-gpu installs CuPy")
    return __import__("cupy")


@pytest.fixture(scope="session")
def harness(real_cupy, tmp_path_factory):
    if not shutil.which("c++"):
        pytest.skip("the CUDA harness needs a C++ compiler")
    return emulated_cupy(real_cupy, tmp_path_factory.mktemp("cuda"))


@pytest.fixture
def emulated(harness, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", harness)
    harness.launched.clear()
    return harness


@pytest.fixture
def gpu(real_cupy, request):
    return real_cupy if device.has_device() else request.getfixturevalue("emulated")


def nvrtc_compile(source):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, "-arch=sm_80"])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")


@pytest.mark.parametrize("type", NUMBERS)
def test_nvrtc_compiles_products(real_cupy, type):
    for name in ("plus_times", "or_and", "any_secondi", "times_div" if type == COMPLEX else "max_min"):
        ring = find_semiring(name, {}).bind(type, type, *["BIGINT"] * 3)
        nvrtc_compile(cuda_source("product", Program(ring.multiply, ring.add)))
        nvrtc_compile(cuda_source("elementwise", Program(None, ring.add)))


def test_nvrtc_compiles_every_function_and_the_search(real_cupy):
    from gbstore.algebra.expressions import Call, Variable

    used = {"BOOLEAN": "x", "BIGINT": "i", "DOUBLE": "j", COMPLEX: "y"}
    test = constant(
        expression("x AND i = 0 AND j = 0 AND y = 0")(Scope(x="BOOLEAN", i="BIGINT", j="DOUBLE", y=COMPLEX))
    )
    for function in (function for function in FUNCTIONS if function.kernel):
        *taken, given = (type if type in used else "DOUBLE" for type in (*function.parameters, function.result))
        value = Call(given, function, tuple(Variable(type, used[type]) for type in taken))
        test = test | value.equals(Variable(given, used[given]))
    nvrtc_compile(cuda_source("elementwise", Program(test)))
    nvrtc_compile(cuda_source("bfs"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_sql_file(db, gpu, path):
    run_file(db, "cupy", path)


@pytest.mark.parametrize("seed", seeds(3))
def test_nested_expressions_match_suitesparse(db, gpu, seed):
    check_expressions(db, Generator(db, seed), 8, ["SET engine = 'cupy'"])


def test_every_kernel_agrees_with_duckdb(db, gpu, monkeypatch):
    monkeypatch.setattr(products, "_BLOCK_ENTRIES", 5000)
    db.sql(
        "CREATE GRAPH g FROM (SELECT src, dst, src % 5 + 1 AS weight "
        "FROM kronecker_graph(11, 8)); CREATE MATRIX A FROM g.adjacency"
    )
    hub = one(db, "SELECT mode(src) FROM g.edges")
    db.sql(f"CREATE MATRIX few FROM keep(A, 'i % 50 = 0 OR i = {hub}'); CREATE VECTOR x FROM reduce_cols(few)")
    calls = [
        "mxm(few, A)",
        "mxm(few, A, mask := A, complement := true)",
        "mxm(few, A, mask := few)",
        "mxv(A, x)",
        "reduce(A)",
    ]
    calls += [
        f"vxm((VALUES ({hub}, 2)), A, mask := x)",
        f"bfs(g, {hub})",
        f"sssp(g, {hub})",
        "wcc(g)",
        "triangle_count(few)",
    ]
    for call in calls:
        assert rows(db, f"SET engine = 'cupy'; FROM {call}") == rows(db, f"SET engine = 'duckdb'; FROM {call}"), call
    kernels = {
        "rows_in_64",
        "rows_in_512",
        "rows_in_2048",
        "rows_in_global",
        "expand",
        "pull",
        "push_level",
        "pull_level",
        "fold",
        "evaluate",
    }
    assert set(getattr(gpu, "launched", kernels)) == kernels


def test_operands_stay_on_the_device_until_their_data_changes(db, emulated):
    def uploads():
        emulated.uploaded.clear()
        return one(db, "FROM reduce(m)"), max(emulated.uploaded, default=0) >= 4000

    db.sql("CREATE MATRIX m FROM erdos_renyi(50, 1000); SET engine = 'cupy'")
    assert [uploads(), uploads()] == [(1000, True), (1000, False)]
    db.sql("INSERT INTO m VALUES (70, 70, 5)")
    assert [uploads(), uploads()] == [(1005, True), (1005, False)]


def test_running_out_of_device_memory(db, emulated, monkeypatch):
    monkeypatch.setattr(planner, "GPU_FLOPS", 1000)
    sql = "SELECT count(*) FROM mxm(m, m)"
    expected = one(db, f"CREATE MATRIX m FROM erdos_renyi(60, 1000); SET engine = 'duckdb'; {sql}")
    assert "[cupy" in db.sql(f"SET engine = 'auto'; EXPLAIN {sql}").fetchone()[1]
    monkeypatch.setattr(DeviceArray, "most_bytes", 10_000)
    assert one(db, sql) == expected
    with pytest.raises(gbstore.OperationalError, match="out of memory"):
        db.sql(f"SET engine = 'cupy'; {sql}")


def test_auto_goes_on_with_the_cpu_whatever_the_device_does(db, emulated, monkeypatch):
    def broken(*arguments, **options):
        raise RuntimeError("NVRTC is missing")

    monkeypatch.setattr(planner, "GPU_FLOPS", 1000)
    sql = "SELECT count(*) FROM mxm(m, m)"
    expected = one(db, f"CREATE MATRIX m FROM erdos_renyi(60, 1000); SET engine = 'duckdb'; {sql}")
    assert "[cupy" in db.sql(f"SET engine = 'auto'; EXPLAIN {sql}").fetchone()[1]
    monkeypatch.setattr(DeviceArray, "__init__", broken)
    assert one(db, sql) == expected


def failing(message):
    def count():
        raise RuntimeError(message)

    return types.SimpleNamespace(cuda=types.SimpleNamespace(runtime=types.SimpleNamespace(getDeviceCount=count)))


@pytest.mark.parametrize(
    ("module", "missing"),
    [
        (None, "needs CuPy"),
        (failing("cudaErrorInsufficientDriver"), "no CUDA driver"),
        (failing("cudaErrorNoDevice"), "no CUDA device"),
    ],
)
def test_what_is_missing_is_named_and_auto_does_without(db, monkeypatch, module, missing):
    monkeypatch.setitem(sys.modules, "cupy", module)
    monkeypatch.setattr(planner, "GPU_FLOPS", 0)
    with pytest.raises(gbstore.NotSupportedError, match=missing):
        db.sql("SET engine = 'cupy'")
    assert one(db, "SELECT v FROM mxm((VALUES (1, 1, 3)), (VALUES (1, 1, 3)))") == 9


def test_the_installed_cupy_reports_its_state(real_cupy):
    script = (
        "import gbstore\ntry: gbstore.connect().sql(\"SET engine = 'cupy'\")\nexcept "
        "gbstore.NotSupportedError as error: print(error)"
    )
    assert ("found no CUDA" in run_python(script)) != device.has_device()
