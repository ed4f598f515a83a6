"""Random expressions of the algebra, each as SQL beside its value in SuiteSparse:GraphBLAS.

A semiring that SuiteSparse lacks, such as plus_lt, goes through a dense reference.
"""

import operator
import random
from dataclasses import dataclass
from functools import reduce

import graphblas as gb
import numpy as np
from support import assert_close, entries

SQL_TYPES = {bool: "BOOLEAN", int: "BIGINT", float: "DOUBLE", complex: "STRUCT(re DOUBLE, im DOUBLE)"}
ORDER = list(SQL_TYPES)
ARITHMETIC = {"plus": operator.add, "times": operator.mul, "minus": operator.sub, "div": np.true_divide}
LOGIC = {"or": operator.or_, "and": operator.and_, "xor": operator.xor}
COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
POSITIONAL = ("firsti", "firstj", "secondi", "secondj")
ADDS = ("plus", "times", "min", "max", "or", "and", "xor")
MULTIPLIES = (*ARITHMETIC, "min", "max", *LOGIC, "first", "second", "pair", *COMPARISONS, *POSITIONAL)
_THEIR_NAMES = {"or": "lor", "and": "land", "xor": "lxor", "div": "truediv"} | {p: p + "1" for p in POSITIONAL}


class Unfit(Exception):
    """The draw has no meaning, or one that rounding or NaN would blur."""


@dataclass
class Value:
    sql: str
    data: gb.Matrix | gb.Vector

    @property
    def type(self):
        return {"b": bool, "i": int, "f": float, "c": complex}[self.data.dtype.np_type.kind]

    def typed(self, type):
        return self.data.dup(type)

    def entries(self):
        *keys, values = (array.tolist() for array in self.data.to_coo())
        places = (
            [key + 1 for key in keys[0]] if len(keys) == 1 else [(i + 1, j + 1) for i, j in zip(*keys, strict=True)]
        )
        return dict(zip(places, values, strict=True))


def widest(*types):
    return max(types, key=ORDER.index)


def signature(op, x, y):
    """The types that an operator takes and gives, by the rules of the manual."""
    shared = widest(x, y)
    if op in ("min", "max", "lt", "le", "gt", "ge") and shared is complex:
        raise Unfit
    if op in ARITHMETIC:
        return (widest(shared, float if op == "div" else int),) * 2
    if op in ("first", "second"):
        return (x if op == "first" else y,) * 2
    if op in LOGIC:
        return bool, bool
    return (int, int) if op in ("pair", *POSITIONAL) else (shared, bool if op in COMPARISONS else shared)


def scalar(op, x, y, i=None, k=None, j=None):
    taken, given = signature(op, type(x), type(y))
    known = {"first": x, "second": y, "pair": 1, "firsti": i, "firstj": k, "secondi": k, "secondj": j}
    if op in known:
        return known[op]
    with np.errstate(all="ignore"):
        return given({**ARITHMETIC, **LOGIC, **COMPARISONS, "min": min, "max": max}[op](taken(x), taken(y)))


def theirs(op, type, family=gb.binary):
    name = _THEIR_NAMES.get(op, op)
    if type is bool and op in ("min", "max"):
        name = {"min": "land", "max": "lor"}[op]
    return getattr(family.ss if op in POSITIONAL else family, name)[type]


def cast(data, type):
    """SuiteSparse would drop an imaginary part on the way to a boolean."""
    if type is bool and data.dtype.np_type.kind == "c":
        return data.apply(gb.unary.abs).new().dup(bool)
    return data.dup(type) if type is not int or data.dtype.np_type.kind != "c" else data.apply(gb.unary.creal).new(int)


def product(a, b, add, multiply):
    """a and b are Values that hold matrices."""
    taken, given = signature(multiply, a.type, b.type)
    total = signature(add, given, given)[1]
    if given is total:
        semiring = gb.core.operator.get_semiring(theirs(add, total, gb.monoid), theirs(multiply, taken))
        if multiply not in POSITIONAL and multiply not in COMPARISONS:
            return cast(a.data, taken).mxm(cast(b.data, taken), semiring).new(total)
    terms = {}
    for (i, k), x in a.entries().items():
        for (row, j), y in b.entries().items():
            if row == k:
                terms.setdefault((i - 1, j - 1), []).append(total(scalar(multiply, x, y, i, k, j)))
    values = [reduce(lambda x, y: scalar(add, x, y), group) for group in terms.values()]
    places = np.array(list(terms), int).reshape(-1, 2).T
    return gb.Matrix.from_coo(*places, np.array(values, total), nrows=a.data.nrows, ncols=b.data.ncols)


def literal(value):
    return f"{{'re': {value.real}, 'im': {value.imag}}}" if isinstance(value, complex) else str(value)


class Generator:
    def __init__(self, db, seed, types=tuple(SQL_TYPES), adds=ADDS, multiplies=MULTIPLIES):
        self.db, self.random = db, random.Random(seed)
        self.types, self.adds, self.multiplies = types, adds, multiplies
        self._stored = {}

    def leaf(self, shape, type=None):
        type = type or self.random.choice(self.types)
        key = shape, type, self.random.randrange(2)
        if key not in self._stored:
            self._stored[key] = self._store(f"m{len(self._stored)}", shape, type)
        return self._stored[key]

    def _store(self, name, shape, type):
        draw, density = self.random, self.random.choice([0, 0.3, 0.6, 0.6, 0.6, 1])
        values = {
            bool: [True, False],
            int: [-2, -1, 0, 1, 2, 3],
            float: [-1.5, 0.0, 0.5, 1.0, 2.0],
            complex: [1j, 1 - 1j, 2 + 0j, 0j],
        }
        cells = {place: draw.choice(values[type]) for place in np.ndindex(shape) if draw.random() < density}
        listed = [(*(n + 1 for n in place), literal(value)) for place, value in cells.items()]
        text = ", ".join(f"({', '.join(map(str, row))})" for row in listed or [(*shape, "NULL")])
        keys = "i, j" if len(shape) == 2 else "i"
        source = f"(SELECT {keys}, v::{SQL_TYPES[type]} AS v FROM (VALUES {text}) t({keys}, v) LIMIT {len(cells)})"
        self.db.sql(
            f"CREATE {'MATRIX' if len(shape) == 2 else 'VECTOR'} {name} FROM {source} WITH (shape = {list(shape)})"
        )
        data = gb.Matrix(type, *shape) if len(shape) == 2 else gb.Vector(type, *shape)
        for place, value in cells.items():
            data[place if len(shape) == 2 else place[0]] = value
        return Value(name, data)

    def size(self):
        return self.random.choice([2, 4])

    def expression(self, shape, depth):
        if not depth:
            return self.leaf(shape)
        calls = [self.product] * 3 + [
            self.ewise,
            self.ewise,
            self.apply,
            self.keep,
            self.extract,
            self.submatrix,
            self.assign,
            self.diag,
        ]
        calls += [self.transpose, self.triangle, self.kronecker] if len(shape) == 2 else [self.reduce]
        while True:
            try:
                value = self.random.choice(calls)(
                    shape, lambda shape: self.expression(shape, self.random.randrange(depth))
                )
                numbers = np.array(list(value.entries().values()), complex)
                # Sixteenths are exact, so that a later comparison cannot turn on rounding.
                if (abs(numbers) < 1000).all() and (numbers * 16 == np.round(numbers * 16)).all():
                    return value
            except Unfit:
                pass

    def write(self, call, result, operand, onto=None):
        """Adds write options at random. With `onto`, the result is a function of the accumulator."""
        draw, options = self.random, []
        shape = onto.data.shape if onto else result.shape
        mask = operand(shape) if draw.random() < 0.4 else None
        complement, replace = (mask is not None and draw.random() < 0.5 for _ in range(2))
        if mask:
            options += [f"mask := {mask.sql}", f"complement := {complement}", f"replace := {replace}"]
        if onto is None and draw.random() < 0.35:
            onto = operand(shape)
            options.append(f"onto := {onto.sql}")
        accum = draw.choice([None, "plus", "minus", "second"]) if onto else None
        options += [f"accum := '{accum}'"] * bool(accum)
        own = Value("", result if hasattr(result, "dtype") else result(None, None)).type
        merges = onto and (accum or (mask and not replace) or not hasattr(result, "dtype"))
        type = widest(own, onto.type, int if accum in ARITHMETIC else bool) if merges else own
        out = onto.typed(type) if merges else (gb.Matrix(type, *shape) if len(shape) == 2 else gb.Vector(type, *shape))
        how = {"mask": (~mask.data.S if complement else mask.data.S), "replace": replace} if mask else {}
        how |= {"accum": theirs(accum, type)} if accum else {}
        if hasattr(result, "dtype"):
            out(**how) << result.dup(type)
        else:
            result(out(**how), type)
        return Value(f"{call}{''.join(', ' + option for option in options)})", out)

    def product(self, shape, operand):
        add, multiply, inner = self.random.choice(self.adds), self.random.choice(self.multiplies), self.size()
        call = "mxm" if len(shape) == 2 else self.random.choice(["mxv", "vxm"])
        if (call, multiply) in (("mxv", "secondj"), ("vxm", "firsti")):
            raise Unfit
        left = operand((inner,) if call == "vxm" else (shape[0], inner))
        right = operand((inner,) if call == "mxv" else (inner, shape[-1]))
        a = Value("", left.data._as_matrix().T.new()) if call == "vxm" else left
        b = Value("", right.data._as_matrix().dup()) if call == "mxv" else right
        result = product(a, b, add, multiply)
        result = result if call == "mxm" else (result[:, 0] if call == "mxv" else result[0, :]).new()
        return self.write(f"{call}({left.sql}, {right.sql}, semiring := '{add}_{multiply}'", result, operand)

    def ewise(self, shape, operand):
        a, b = operand(shape), operand(shape)
        op = self.random.choice([name for name in MULTIPLIES if name not in POSITIONAL])
        taken, given = signature(op, a.type, b.type)
        result = cast(a.data, taken).ewise_mult(cast(b.data, taken), theirs(op, taken)).new(given)
        call = self.random.choice(["ewise_add", "ewise_mult"])
        if call == "ewise_add":
            type = widest(a.type, b.type, given)
            copied = a.typed(type).ewise_add(b.typed(type), gb.binary.first[type]).new()
            result = result.dup(type).ewise_add(copied, gb.binary.first[type]).new()
        return self.write(f"{call}({a.sql}, {b.sql}, op := '{op}'", result, operand)

    def apply(self, shape, operand):
        a = operand(shape)
        text, op, constant = self.random.choice([("v * 2", "times", 2), ("v - 0.5", "minus", 0.5), ("v <> 0", "ne", 0)])
        taken, given = signature(op, a.type, type(constant))
        return self.write(
            f"apply({a.sql}, '{text}'",
            a.typed(taken).apply(theirs(op, taken), right=taken(constant)).new(given),
            operand,
        )

    def keep(self, shape, operand):
        a = operand(shape)
        tests = [("v <> 0", "valuene", 0), ("i <= 2", "rowle" if len(shape) == 2 else "indexle", 1)]
        text, op, thunk = self.random.choice(tests + [("i <> j", "offdiag", 0)] * (len(shape) == 2))
        return self.write(f"keep({a.sql}, '{text}'", a.data.select(op, thunk).new(a.type), operand)

    def _lists(self, lists):
        return "".join(
            f", {name} := {[key + 1 for key in keys]}" for name, keys in zip(("rows", "cols"), lists, strict=False)
        )

    def extract(self, shape, operand):
        a = operand(tuple(self.size() for _ in shape))
        lists = [self.random.choices(range(old), k=new) for old, new in zip(a.data.shape, shape, strict=True)]
        return Value(
            f"extract({a.sql}{self._lists(lists)})", a.data[tuple(lists) if len(shape) == 2 else lists[0]].new()
        )

    def submatrix(self, shape, operand):
        a, lists = operand(shape), [self.random.sample(range(size), size // 2 + 1) for size in shape]
        index, out = tuple(lists) if len(shape) == 2 else lists[0], a.data.dup(clear=True)
        out[index] << a.data[index]
        return Value(f"submatrix({a.sql}{self._lists(lists)})", out)

    def assign(self, shape, operand):
        c, a = operand(shape), operand(tuple(2 for _ in shape))
        lists = [self.random.sample(range(size), 2) for size in shape]

        def assigned(target, type):
            if target is None:
                return a.data
            target[tuple(lists) if len(shape) == 2 else lists[0]] << a.typed(type)

        return self.write(f"assign({c.sql}, {a.sql}{self._lists(lists)}", assigned, operand, onto=c)

    def reduce(self, shape, operand):
        add, by_rows = self.random.choice(self.adds), self.random.random() < 0.5
        a = operand((shape[0], self.size()) if by_rows else (self.size(), shape[0]))
        type = signature(add, a.type, a.type)[1]
        data = cast(a.data, type)
        result = (data.reduce_rowwise if by_rows else data.reduce_columnwise)(theirs(add, type, gb.monoid)).new()
        return self.write(f"reduce_{'rows' if by_rows else 'cols'}({a.sql}, op := '{add}'", result, operand)

    def diag(self, shape, operand):
        if len(set(shape)) > 1:
            raise Unfit
        a = operand(shape[:1] if len(shape) == 2 else shape * 2)
        return Value(f"diag({a.sql})", a.data.diag())

    def transpose(self, shape, operand):
        a = operand(shape[::-1])
        return Value(f"transpose({a.sql})", a.data.T.new())

    def triangle(self, shape, operand):
        a, call, k = operand(shape), self.random.choice(["tril", "triu"]), self.random.randint(-2, 2)
        return Value(f"{call}({a.sql}, k := {k})", a.data.select(call, k).new())

    def kronecker(self, shape, operand):
        if shape != (4, 4):
            raise Unfit
        a, b, op = operand((2, 2)), operand((2, 2)), self.random.choice(["times", "minus"])
        type = signature(op, a.type, b.type)[0]
        return self.write(
            f"kronecker({a.sql}, {b.sql}, op := '{op}'",
            a.typed(type).kronecker(b.typed(type), theirs(op, type)).new(),
            operand,
        )


def check_expressions(db, generator, count, settings):
    """Runs random expressions under each of the settings."""
    for _ in range(count):
        shape = tuple(generator.size() for _ in range(generator.random.choice([1, 2, 2])))
        value = generator.expression(shape, 3)
        for setting in settings:
            result = db.sql(f"{setting}; FROM {value.sql}")
            assert result.types[-1] == SQL_TYPES[value.type], (setting, value.sql)
            assert_close(entries(result), value.entries(), (setting, value.sql))
