"""The graphs that are measured on: simple, undirected, weighted, and numbered from 0 with no isolated vertex."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute
import scipy.sparse

import gbstore


@dataclass
class Sample:
    name: str
    src: np.ndarray
    dst: np.ndarray

    def __post_init__(self):
        used = np.zeros(max(self.src.max(), self.dst.max()) + 1, bool)
        used[self.src] = used[self.dst] = True
        numbers = np.cumsum(used) - 1
        self.src, self.dst, self.n = numbers[self.src], numbers[self.dst], int(used.sum())
        self.weight = np.random.default_rng(1).integers(1, 256, len(self.src)).astype(float)

    @property
    def edges(self):
        return pa.table({"src": self.src, "dst": self.dst, "weight": self.weight})

    @cached_property
    def csr(self):
        ends = (self.src.astype(np.int32), self.dst.astype(np.int32))
        half = scipy.sparse.csr_array((self.weight, ends), (self.n, self.n))
        return half + half.T

    def hubs(self, count):
        degrees = np.bincount(self.src, minlength=self.n) + np.bincount(self.dst, minlength=self.n)
        return np.argsort(-degrees, kind="stable")[:count].tolist()

    def store(self, db, name="g", weighted=True, text=False, directed=False):
        key = "format('v{{:07d}}', {0}) AS {0}" if text else "{0}"
        db.register("sample", self.edges)
        columns = f"{key.format('src')}, {key.format('dst')}{', weight' * weighted}"
        db.sql(f"CREATE OR REPLACE GRAPH {name} FROM (SELECT {columns} FROM sample) WITH (directed = {directed})")
        db.unregister("sample")
        return db


def _generated(call):
    with gbstore.connect() as db:
        return db.sql(f"FROM {call}").to_numpy().values()


@lru_cache(maxsize=1)
def kronecker(scale, edge_factor=32):
    src, dst = _generated(f"kronecker_graph({scale}, {edge_factor}, seed := 1)")
    pairs = (np.minimum(src, dst) << 32 | np.maximum(src, dst))[src != dst]
    pairs.sort()
    pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
    np.random.default_rng(1).shuffle(pairs)
    return Sample(f"Kronecker {scale}", pairs >> 32, pairs & 0xFFFFFFFF)


@lru_cache(maxsize=1)
def road():
    src, dst = _generated("grid_graph(1000, 1000)")
    kept = np.random.default_rng(1).random(len(src)) >= 0.1
    return Sample("road", src[kept], dst[kept])


def query(db, sql, params=None):
    """The whole query, from SQL text to an Arrow table."""
    return lambda: db.sql(sql, params).to_arrow()


def integer_keys(column):
    if pa.types.is_string(column.type):
        column = pa.compute.utf8_slice_codeunits(column, 1).cast(pa.int64())
    return column.to_numpy()


def dense(table, n, missing=-1):
    """A two-column result as an array over the vertices."""
    values = integer_keys(table[1])
    result = np.full(n, missing, values.dtype)
    result[integer_keys(table[0])] = values
    return result
