"""Random graphs and patterns, and a matcher that tries every walk. It shares nothing with gbstore's."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple


class Thing(NamedTuple):
    """A vertex or an edge. Its `n` is unique, and its `x` may be NULL."""

    n: int
    labels: frozenset
    x: int | None
    w: int = 1


class World:
    """A graph in a database, and the same as Python objects: its vertices, and (vertex, edge, vertex) arcs."""

    vertex_labels = edge_labels = ()
    directed = True

    def __init__(self, db, random):
        self.db, self.random, self.numbers = db, random, iter(range(1, 10**6))

    def x(self):
        return self.random.choice([None, 0, 1, 1, 2, 3])

    def ways(self, direction):
        arcs = self.arcs()
        turned = [(b, e, a) for a, e, b in arcs]
        if direction == "both" or not self.directed:
            return arcs + [(a, e, b) for a, e, b in turned if a != b]
        return arcs if direction == "out" else turned


class Tables(World):
    """Keys overlap between tables, one key is composite, one edge table is a view, and edges may dangle."""

    vertex_labels, edge_labels = "PQCN", "KLM"
    LABELS = {"p": "PN", "q": "QN", "c": "C"}
    EDGES = {"pp": "K", "pp2": "KL", "pq": "L", "qp": "K", "qc": "M", "cp": "M"}

    def __init__(self, db, random):
        super().__init__(db, random)
        db.sql("""
            CREATE TABLE p (k INT PRIMARY KEY, n INT, x INT); CREATE TABLE q (k BIGINT, n INT, x BIGINT);
            CREATE TABLE c (k INT, k2 TEXT, n INT)""")
        for table, count in (("p", 3), ("q", 2)):
            db.cursor().executemany(
                f"INSERT INTO {table} VALUES (?, ?, ?)", [(k, next(self.numbers), self.x()) for k in range(count)]
            )
        db.sql("INSERT INTO c VALUES (0, 'a', ?)", [next(self.numbers)])
        definitions = []
        for name, labels in self.EDGES.items():
            db.sql(f"CREATE TABLE {name} (s INT, d INT, k2 TEXT, n INT, x INT, w INT)")
            ends = [f"KEY ({c}{', k2' * (t == 'c')}) REFERENCES {t}" for c, t in zip("sd", name, strict=False)]
            source = "seen AS pp2" if name == "pp2" else name
            definitions.append(f"{source} SOURCE {ends[0]} DESTINATION {ends[1]} LABEL {' LABEL '.join(labels)}")
        db.sql(f"""
            CREATE VIEW seen AS FROM pp2;
            CREATE PROPERTY GRAPH g
            VERTEX TABLES (p LABEL P LABEL N, q KEY (k) LABEL Q LABEL N, c KEY (k, k2) LABEL C)
            EDGE TABLES ({", ".join(definitions)})""")
        for name in ["pp", "pp", "pp", "pp", *self.EDGES, "pq", "qp"]:
            self.add(name)

    def add(self, name):
        ends = [
            self.random.choice({"p": [0, 1, 2] * 4 + [7, None], "q": [0, 1] * 4 + [2], "c": [0]}[t]) for t in name[:2]
        ]
        values = [*ends, self.random.choice("aaaab"), next(self.numbers), self.x(), self.random.randint(1, 4)]
        self.db.sql(f"INSERT INTO {name} VALUES (?, ?, ?, ?, ?, ?)", values)

    def change(self):
        name = self.random.choice(list(self.EDGES))
        self.db.sql(
            f"DELETE FROM {name} WHERE n = (SELECT min(n) FROM {name}); UPDATE p SET x = (x + 1) % 3 WHERE k = 1"
        )
        self.add(name)

    def _keyed(self):
        found = {}
        for table, labels in self.LABELS.items():
            columns = "(k, k2), n, NULL" if table == "c" else "k, n, x"
            for key, n, x in self.db.sql(f"SELECT {columns} FROM {table}").fetchall():
                found[table, key] = Thing(n, frozenset(labels), x)
        return found

    def vertices(self):
        return list(self._keyed().values())

    def arcs(self):
        vertices, found = self._keyed(), []
        for name, labels in self.EDGES.items():
            for s, d, k2, n, x, w in self.db.sql(f"FROM {name}").fetchall():
                a, b = (vertices.get((t, (k, k2) if t == "c" else k)) for t, k in zip(name, (s, d), strict=False))
                found += [(a, Thing(n, frozenset(labels), x, w), b)] if a and b else []
        return found


class Stored(World):
    vertex_labels, edge_labels = "PQ", "KL"

    def __init__(self, db, random, directed=True):
        super().__init__(db, random)
        self.directed = directed
        db.sql("CREATE TABLE v (vertex BIGINT, n BIGINT, x BIGINT, label TEXT[])")
        for n in [next(self.numbers) for _ in range(5)]:
            db.sql(
                "INSERT INTO v VALUES (?, ?, ?, ?)", [n, n, self.x(), random.choice([["P"], ["Q"], ["P", "Q"], None])]
            )
        self.create()
        for _ in range(8 if type(self) is Stored else 3):
            self.add()

    def create(self):
        self.db.sql(f"""
            CREATE TABLE e (src BIGINT, dst BIGINT, n BIGINT, x BIGINT, w BIGINT, label TEXT);
            CREATE GRAPH g FROM e WITH (directed = {self.directed}, vertices = v)""")

    def properties(self):
        return [next(self.numbers), self.x(), self.random.randint(1, 4), self.random.choice(["K", "K", "L", None])]

    def add(self):
        values = [self.random.randint(1, 5), self.random.randint(1, 5), *self.properties()]
        self.db.sql("INSERT INTO g.edges (src, dst, n, x, w, label) VALUES (?, ?, ?, ?, ?, ?)", values)

    def change(self):
        self.db.sql("DELETE FROM g.edges WHERE n = (SELECT min(n) FROM g.edges)")
        self.db.sql("UPDATE g.vertices SET x = (x + 1) % 3 WHERE vertex = 1")
        self.add()

    def vertices(self):
        rows = self.db.sql("SELECT n, label, x FROM g.vertices").fetchall()
        return [Thing(n, frozenset(labels or ()), x) for n, labels, x in rows]

    def rows(self):
        return self.db.sql("SELECT src, dst, n, label, x, w FROM g.edges").fetchall()

    def arcs(self):
        at = {vertex.n: vertex for vertex in self.vertices()}
        return [(at[a], Thing(n, frozenset(label or ()), x, w), at[b]) for a, b, n, label, x, w in self.rows()]


class Hyper(Stored):
    def create(self):
        self.db.sql(
            """
            CREATE HYPERGRAPH g FROM (SELECT 0 AS edge, [1] AS src, [2] AS dst WHERE false) WITH (vertices = v)"""
            if self.directed
            else "CREATE HYPERGRAPH g FROM (SELECT 0 AS edge, 1 AS vertex WHERE false) WITH (vertices = v)"
        )
        for column in ("n BIGINT", "x BIGINT", "w BIGINT", "label TEXT"):
            self.db.sql(f"ALTER TABLE g.edges ADD COLUMN {column}")

    def add(self):
        values = self.properties()
        self.db.sql("INSERT INTO g.edges (edge, n, x, w, label) VALUES (?, ?, ?, ?, ?)", [values[0], *values])
        for side in ("e_out", "e_in") if self.directed else ("e_out",):
            for vertex in self.random.sample(range(1, 6), self.random.randint(1, 2 if self.directed else 3)):
                self.db.sql(f"INSERT INTO g.{side} VALUES (?, ?, 1)", [values[0], vertex])

    def rows(self):
        return self.db.sql(f"""
            SELECT a.j, b.j, n, label, x, w FROM g.edges JOIN g.e_out a ON a.i = edge JOIN g.e_in b ON b.i = edge
            WHERE {"true" if self.directed else "a.j < b.j"}""").fetchall()


class Test(NamedTuple):
    """A condition, as text and as a function of the bindings."""

    __test__ = False
    text: str
    holds: object


@dataclass
class Element:
    name: str
    direction: str | None = None
    label: Test | None = None
    test: Test | None = None
    cost: bool = False

    def __str__(self):
        filler = self.name + (f" IS {self.label.text}" if self.label else "") + _where([self.test])
        filler += f" COST {self.name}.w" * self.cost
        return {None: "({})", "out": "-[{}]->", "in": "<-[{}]-", "both": "-[{}]-"}[self.direction].format(filler)

    def bound(self, bindings, thing):
        if bindings.get(self.name, thing) == thing and (not self.label or self.label.holds(thing.labels)):
            return {**bindings, self.name: thing}


@dataclass
class Group:
    terms: list
    least: int
    most: int | None
    test: Test | None = None

    def __str__(self):
        inside = self.terms[0] if len(self.terms) == 1 else f"({''.join(map(str, self.terms))}{_where([self.test])})"
        return f"{inside}{{{self.least},{'' if self.most is None else self.most}}}"


@dataclass
class Path:
    name: str | None
    terms: list
    mode: str = ""
    selector: str = ""

    def __str__(self):
        return f"{self.name + ' = ' if self.name else ''}{self.selector} {self.mode} {''.join(map(str, self.terms))}"


@dataclass
class Match:
    paths: list
    tests: list = field(default_factory=list)
    optional: bool = False

    def __str__(self):
        return f"{'OPTIONAL ' * self.optional}MATCH {', '.join(map(str, self.paths))}{_where(self.tests)}"


def _where(tests):
    return " WHERE " + " AND ".join(test.text for test in tests) if any(tests) else ""


def _tests(terms):
    return [term.test for term in terms if isinstance(term, Element) and term.test]


class Matcher:
    def __init__(self, world):
        self.vertices, self.ways, self.known = world.vertices(), defaultdict(list), {}
        for direction in ("out", "in", "both"):
            for a, edge, b in world.ways(direction):
                self.ways[direction, a].append((edge, b))

    def walks(self, terms, mode, bindings, vertices, edges):
        if not terms:
            yield bindings, vertices, edges
            return
        term, rest = terms[0], terms[1:]
        if isinstance(term, Group):
            for found in self.repeats(term, mode, bindings, vertices, edges, []):
                yield from self.walks(rest, mode, *found)
        elif not term.direction:
            if (bound := term.bound(bindings, vertices[-1])) is not None:
                yield from self.walks(rest, mode, bound, vertices, edges)
        else:
            for edge, b in self.ways[term.direction, vertices[-1]]:
                repeats = {
                    "TRAIL": edge in edges,
                    "ACYCLIC": b in vertices,
                    "SIMPLE": b in vertices[1:] or vertices[0] in vertices[1:],
                }.get(mode)
                if not repeats and (bound := term.bound(bindings, edge)) is not None:
                    yield from self.walks(rest, mode, bound, [*vertices, b], [*edges, edge])

    def repeats(self, group, mode, bindings, vertices, edges, steps):
        if len(steps) >= group.least:
            yield {**bindings, **{t.name: [step[t.name] for step in steps] for t in group.terms}}, vertices, edges
        # No shortest walk is longer than this.
        enough = None if mode else group.least + len(self.vertices) - 1
        if len(steps) != (enough if group.most is None else group.most):
            for step, more, others in self.walks(group.terms, mode, {}, vertices, edges):
                if all(
                    test.holds({**bindings, **step}, self) for test in filter(None, [group.test, *_tests(group.terms)])
                ):
                    yield from self.repeats(group, mode, bindings, more, others, [*steps, step])

    def paths(self, path):
        if id(path) not in self.known:
            by_ends = defaultdict(list)
            for start in self.vertices:
                for bindings, vertices, edges in self.walks(path.terms, path.mode, {}, [start], []):
                    if not path.selector or all(test.holds(bindings, self) for test in _tests(path.terms)):
                        by_ends[start, vertices[-1]].append({**bindings, path.name or id(path): edges})
            self.known[id(path)] = [row for rows in by_ends.values() for row in _selected(path, rows)]
        return self.known[id(path)]

    def matches(self, match, bindings):
        rows = [bindings]
        for path in match.paths:
            rows = [{**a, **b} for a in rows for b in self.paths(path) if all(a.get(k, v) == v for k, v in b.items())]
        tests = [*match.tests, *(test for path in match.paths for test in _tests(path.terms))]
        return [row for row in rows if all(test.holds(row, self) for test in tests)]

    def rows(self, matches):
        rows = [{}]
        for match in matches:
            nulls = {term.name: None for path in match.paths for term in path.terms if isinstance(term, Element)}
            missing = lambda row, nulls=nulls, match=match: [{**nulls, **row}] * match.optional  # noqa: E731
            rows = [found for row in rows for found in self.matches(match, row) or missing(row)]
        return rows


def _selected(path, rows):
    def length(row):
        return sum(edge.w if path.selector == "ANY CHEAPEST" else 1 for edge in row[path.name])

    if path.selector == "ALL SHORTEST":
        least = min(map(length, rows))
        return [row for row in rows if length(row) == least]
    return sorted(rows, key=length)[: 2 if path.selector == "SHORTEST 2" else 1] if path.selector else rows


def _x(thing):
    return thing and thing.x


class Maker:
    """Makes one random pattern, and the columns that are the same whichever tie a selector takes."""

    def __init__(self, world, random, flat):
        self.world, self.random, self.flat = world, random, flat
        self.numbers, self.vertices, self.columns = iter(range(1000)), [], {}

    def chance(self, probability):
        return self.random.random() < probability

    def label(self, labels):
        a, b = self.random.sample(labels, 2)
        return self.random.choice(
            [
                *[Test(a, lambda held: a in held)] * 3,
                Test(f"{a}|{b}", lambda held: a in held or b in held),
                Test(f"!{a}", lambda held: a not in held),
                Test(f"(%&!{b})", lambda held: bool(held) and b not in held),
            ]
        )

    def own_test(self, name):
        value = self.random.randint(0, 2)
        return self.random.choice(
            [
                Test(f"{name}.n % 3 <> {value}", lambda row, _: row[name] is not None and row[name].n % 3 != value),
                Test(f"{name}.n >= {value + 1}", lambda row, _: row[name] is not None and row[name].n > value),
                Test(
                    f"{name}.n IN (1, 2, 4, 8, 9)",
                    lambda row, _: row[name] is not None and row[name].n in (1, 2, 4, 8, 9),
                ),
            ]
        )

    def element(self, name, direction=None):
        label = self.label(self.world.edge_labels if direction else self.world.vertex_labels)
        test = self.own_test(name)
        if direction and self.chance(0.5):
            test = Test(f"{name}.x > 0", lambda row, _: (_x(row[name]) or 0) > 0)
        return Element(name, direction, label if self.chance(0.3) else None, test if self.chance(0.2) else None)

    def vertex(self, reuse):
        if self.vertices and self.chance(reuse):
            return self.element(self.random.choice(self.vertices))
        self.vertices.append(f"v{next(self.numbers)}")
        self.columns[f"{self.vertices[-1]}.n"] = lambda row, name=self.vertices[-1]: row[name] and row[name].n
        return self.element(self.vertices[-1])

    def edge(self, cost=False):
        edge = self.element(f"e{next(self.numbers)}", self.random.choice(["out", "out", "in", "both"]))
        edge.cost = cost
        return edge

    def inner(self):
        return self.element(f"i{next(self.numbers)}")

    def group(self, path, may_be_endless):
        cost, least = path.selector == "ANY CHEAPEST", self.random.randint(0, 2)
        if self.chance(0.6):
            endless = may_be_endless and (path.mode in ("ACYCLIC", "SIMPLE") or path.selector not in ("", "SHORTEST 2"))
            group = Group(
                [self.edge(cost)], least, None if endless and self.chance(0.6) else least + self.random.randint(0, 2)
            )
            if group.most is None and path.mode == "TRAIL":
                group.terms[0].direction = "out"
            return group
        terms = [
            self.inner(),
            self.edge(cost),
            self.inner(),
            *([self.edge(cost), self.inner()] if self.chance(0.3) else []),
        ]
        a, b = terms[0].name, terms[-1].name
        test = Test(f"{a}.n <= {b}.n + 2", lambda row, _: row[a].n <= row[b].n + 2) if self.chance(0.4) else None
        return Group(terms, min(least, 1), 2, test)

    def walked(self):
        selectors = ["", "", "ANY SHORTEST", "ANY SHORTEST", "ALL SHORTEST", "SHORTEST 2", "ANY CHEAPEST"]
        path = Path(
            f"p{next(self.numbers)}",
            [],
            self.random.choice(["", "", "TRAIL", "ACYCLIC", "SIMPLE"]),
            self.random.choice(selectors),
        )
        links = self.random.choice([1, 1, 2])
        path.terms = [self.vertex(0.8)]
        for link in range(links):
            path.terms.append(
                self.group(path, links == 1) if self.chance(0.8) else self.edge(path.selector == "ANY CHEAPEST")
            )
            path.terms.append(self.vertex(0.2) if link == links - 1 else self.inner())
        group, start = path.terms[1], path.terms[0].name
        if isinstance(group, Group) and len(group.terms) == 1 and group.most is not None and self.chance(0.2):
            edge = group.terms[0]
            edge.test = Test(
                f"{edge.name}.n % 3 <> {start}.n % 3", lambda row, _: row[edge.name].n % 3 != row[start].n % 3
            )
        if path.selector != "ANY CHEAPEST" and self.chance(0.8):
            self.columns[f"path_length({path.name})"] = lambda row: len(row[path.name])
        for term in path.terms[1::2]:
            is_group = isinstance(term, Group)
            name = next(t.name for t in term.terms if t.direction) if is_group else term.name
            if is_group and links == 1 and len(term.terms) < 4 and path.selector == "ANY CHEAPEST":
                self.columns[f"sum({name}.w)"] = lambda row, name=name: sum(edge.w for edge in row[name]) or None
            elif is_group and path.selector in ("", "ALL SHORTEST") and self.chance(0.6):
                self.columns[f"{name}.n"] = lambda row, name=name: [edge.n for edge in row[name]]
                self.columns[f"count({name}.x + 1)"] = lambda row, name=name: sum(e.x is not None for e in row[name])
        return path

    def path(self, most_edges, reuse):
        terms = [self.vertex(0.9)]
        for _ in range(self.random.randint(1, most_edges)):
            terms += [self.edge(), self.vertex(reuse)]
            if self.chance(0.3):
                self.columns[f"{terms[-2].name}.x"] = lambda row, name=terms[-2].name: _x(row[name])
        return Path(None, terms)

    def test(self):
        a, b = self.random.choice(self.vertices), self.random.choice(self.vertices)
        kind = self.random.choice(["differ", "differ", "exists", "exists", "own", "compare"])
        if kind == "differ":
            return Test(f"{a} <> {b}", lambda row, _: None not in (row[a], row[b]) and row[a] != row[b])
        if kind == "compare":
            return Test(f"{a}.n <= {b}.n", lambda row, _: None not in (row[a], row[b]) and row[a].n <= row[b].n)
        if kind == "own":
            return self.own_test(a)
        link = self.edge() if self.flat or self.chance(0.6) else Group([self.edge()], 1, 2)
        end, negated = self.element(b) if self.chance(0.5) else self.inner(), self.chance(0.6)
        inner = Match([Path(None, [self.element(a), link, end])])
        if self.chance(0.2):
            inner.tests = [
                Test(f"{end.name}.n >= {b}.n", lambda row, _: row[b] is not None and row[end.name].n >= row[b].n)
            ]
        text = f"{'NOT ' * negated}EXISTS {{ {str(inner).removeprefix('MATCH ')} }}"
        return Test(text, lambda row, matcher: bool(matcher.matches(inner, row)) != negated)

    def pattern(self):
        paths = [self.path(3, 0.3) if self.flat else self.walked()]
        if self.chance(0.5 if self.flat else 0.25):
            paths.append(self.path(2 if self.flat else 1, 0.4))
        matches = [Match(paths, [self.test() for _ in range(self.random.choice([0, 0, 1, 2]))])]
        while self.chance(0.25) and len(matches) < 3:
            matches.append(Match([self.path(1, 0.1)], [self.test()] * self.chance(0.3), self.chance(0.8)))
        return matches
