import os
import random

import graphblas as gb
import numpy as np
import pytest
import scipy.sparse
from expressions import ADDS, MULTIPLIES, SQL_TYPES, Generator, Unfit, Value, check_expressions, product
from support import assert_close, entries, seeds

BOTH = ["SET engine = 'duckdb'", "SET engine = 'numba'"]


@pytest.mark.parametrize("seed", seeds(3))
def test_nested_expressions_match_suitesparse(db, seed):
    check_expressions(db, Generator(db, seed), 8, BOTH)


@pytest.mark.parametrize("seed", seeds(3))
def test_many_expressions_over_few_semirings(db, seed, monkeypatch):
    """Each new semiring costs a compilation, so the wide draws above are few. These are many, and may pull."""
    monkeypatch.setattr("gbstore.kernels.cpu.backend.CpuBackend.least_to_pull", 0)
    generator = Generator(db, 1000 + seed, types=[int], adds=["plus", "min"], multiplies=["times", "plus", "minus"])
    settings = [f"{engine}; SET graph_optimizer = {on}" for engine in BOTH for on in (True, False)]
    check_expressions(db, generator, 20, settings)


@pytest.mark.parametrize("add", ADDS)
def test_every_built_in_semiring(on_engine, engine, add):
    generator, checked = Generator(on_engine, 7), 0
    cases = [(multiply, type) for multiply in MULTIPLIES for type in SQL_TYPES]
    if engine == "numba" and "GBSTORE_TEST_SCALE" not in os.environ:
        cases = random.Random(add).sample(cases, 3)
    for multiply, type in cases:
        a, b = generator.leaf((4, 4), type), generator.leaf((4, 2), type)
        try:
            expected = Value("", product(a, b, add, multiply)).entries()
        except Unfit:
            continue
        if np.isfinite(list(expected.values())).all() and not (multiply == "div" and 0 in b.entries().values()):
            sql = f"FROM mxm({a.sql}, {b.sql}, semiring := '{add}_{multiply}')"
            assert_close(entries(on_engine.sql(sql)), expected, (sql, type))
            checked += 1
    assert checked


def test_any_picks_one_of_the_terms(on_engine):
    found = entries(
        on_engine.sql(
            "FROM mxm((VALUES (1, 1, 2), (1, 2, 3)), (VALUES (1, 1, 10), (2, 1, 100)), semiring := 'any_times')"
        )
    )
    assert found in ({(1, 1): 20}, {(1, 1): 300})


def random_matrix(height, width, count, seed):
    draw = np.random.default_rng(seed)
    # Cubing crowds the entries into the first rows, so that there are heavy rows and light ones.
    i, j = (draw.random(count) ** 3 * height).astype(int), draw.integers(0, width, count)
    return scipy.sparse.coo_array((draw.integers(1, 9, count), (i, j)), (height, width)).tocsr()


@pytest.mark.parametrize(
    ("inner", "width", "mask_size", "complement"),
    [
        (3000, 3000, 0, False),
        (3000, 3000, 500, False),
        (3000, 3000, 600_000, False),
        (3000, 3000, 200_000, True),
        (3000, 3_000_000, 0, False),
    ],
    ids=["dense accumulator", "dot products", "masked", "complemented", "hash accumulator"],
)
def test_large_products_take_every_path(db, inner, width, mask_size, complement):
    a, b = random_matrix(2000, inner, 60_000, 1), random_matrix(inner, width, 60_000, 2)
    if width > inner:
        # Only columns that hold an entry count towards the width, so one long row fills them.
        b = scipy.sparse.vstack([b[:-1], scipy.sparse.csr_array(np.ones((1, width), int))]).tocsr()
        a = scipy.sparse.hstack([a[:, :-1], scipy.sparse.csr_array((2000, 1), dtype=int)]).tocsr()
    mask = random_matrix(2000, width, mask_size, 3)
    for name, matrix in (("a", a), ("b", b), ("m", mask)):
        db.register("given", matrix)
        db.sql(f"CREATE MATRIX {name} FROM given; SET engine = 'numba'")
    structure = gb.io.from_scipy_sparse(mask).S if mask_size else None
    expected = (
        gb.io.from_scipy_sparse(a).mxm(gb.io.from_scipy_sparse(b)).new(mask=~structure if complement else structure)
    )
    lazy = db.matrix("a").mxm(db.matrix("b"), mask=db.matrix("m") if mask_size else None, complement=complement)
    # The transposition makes the product an operand, whose rows must be in order.
    for result in (lazy, (lazy + lazy.keep("v < 0")).T.T):
        assert gb.io.from_scipy_sparse(result.to_scipy()).isequal(expected)


@pytest.mark.parametrize("present", [3, 40_000], ids=["push", "pull"])
def test_large_vector_products(db, present):
    a, x = random_matrix(50_000, 50_000, 400_000, 1), random_matrix(1, 50_000, present, 2)
    db.register("given", a)
    db.register("row", x)
    db.sql("CREATE MATRIX a FROM given; CREATE VECTOR x FROM reduce_cols(row); SET engine = 'numba'")
    matrix, vector, dense = db.matrix("a"), db.vector("x"), x.toarray()[0]
    # Repeated, so that the transpose comes to pay and is built.
    for _ in range(4):
        assert ((matrix @ vector).to_numpy() == a @ dense).all()
        assert (vector.vxm(matrix, mask=vector, complement=True).to_numpy() == (dense @ a) * (dense == 0)).all()
