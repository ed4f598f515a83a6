import os
from pathlib import Path

import pytest

import gbstore

DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture
def data():
    if not DATA.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail("the public test data is missing from ../shared/data")
        pytest.skip("the public test data is not at ../shared/data")
    return DATA


@pytest.fixture
def db():
    with gbstore.connect() as connection:
        yield connection


@pytest.fixture(params=["duckdb", "numba"])
def engine(request):
    return request.param


@pytest.fixture
def on_engine(db, engine):
    db.sql(f"SET engine = '{engine}'")
    return db
