import pytest

from gbstore.kernels.cpu.backend import CpuBackend

SIZE = 5000
ONE_COLUMN = f"SELECT n AS i, 0 AS j, 1 AS v FROM range({SIZE}) t(n)"
DIAGONAL = f"SELECT n AS i, n AS j, 1 AS v FROM range({SIZE}) t(n)"
BAND = f"SELECT n AS i, (n + d) % {SIZE} AS j, 1 AS v FROM range({SIZE}) t(n), range(8) u(d)"


@pytest.fixture
def terms(db, monkeypatch):
    """How many terms each product visits."""
    counted, push, pull = [], CpuBackend.push, CpuBackend.pull

    def pushing(backend, job, flops, finish):
        counted.append(int(flops.sum()))
        return push(backend, job, flops, finish)

    def pulling(backend, job):
        counted.append(int(backend.flops(job.mask, job.b).sum()))
        return pull(backend, job)

    monkeypatch.setattr(CpuBackend, "push", pushing)
    monkeypatch.setattr(CpuBackend, "pull", pulling)
    monkeypatch.setattr(CpuBackend, "least_to_pull", 0)
    db.sql("SET engine = 'numba'")
    return counted


def stored(db, name, *queries):
    db.sql(f"CREATE MATRIX {name} AS {' UNION '.join(queries)}")
    return db.matrix(name)


def assert_cheap_and_right(terms, a, b, mask):
    expected = (a.to_scipy() @ b.to_scipy()).multiply(mask.to_scipy())
    terms.clear()
    found = a.mxm(b, mask=mask).to_scipy()
    assert (found != expected).nnz == 0
    assert 0 < sum(terms) < 100 * SIZE


def test_a_masked_product_does_not_pull_a_hub_for_every_row(db, terms):
    b = stored(db, "b", ONE_COLUMN, DIAGONAL)
    assert_cheap_and_right(terms, stored(db, "a", BAND), b, b)


def test_a_masked_product_does_not_push_a_hub_for_every_row(db, terms):
    a = stored(db, "a", ONE_COLUMN, DIAGONAL)
    assert_cheap_and_right(terms, a, a.T, stored(db, "m", BAND))
