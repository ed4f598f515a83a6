"""Graphs as other tools save them: samples, what NetworkX and igraph write, what we write, and faults."""

import bz2
import json
import lzma
import re
import warnings
import zipfile
from collections import Counter
from random import Random

import igraph
import networkx as nx
import openpyxl
import pyarrow as pa
import pytest
from support import rows, run_cli, seeds

import gbstore

pytestmark = pytest.mark.filterwarnings("error::gbstore.Warning")
SAMPLES = {
    "uvw.csv nx_default.edgelist": "1>2:5 2>3:7",
    "osmnx_uv.csv neptune.csv ldbc_v2.csv id_first.csv float_ids.csv osmnx.graphml d3.json": "1>2 2>3",
    "neo4j_weight.csv": "1>2:0.5 2>3:4",
    "neo4j_mid.csv": "'ann'>'bob' 'bob'>'cy'",
    "source_destination.csv r_rownames.csv head_relation_tail.csv spo.csv": "'a'>'b' 'b'>'c'",
    "pandas_index.csv": "'a'>'b':2 'b'>'c':3",
    "gephi_undirected.csv": "'a'-'b':2 'b'-'c'",
    "comment_undirected.edges node_link.json pajek.net colouring.col": "1-2 2-3",
    "yed_label.graphml": "'n0'>'n1'",
    "yed_group.graphml": "'g::a'>'b'",
    "graph.gexf": "'a'-'b' 'b'-'c':2.5",
    "graph.gml": "0-1 1-2:2.5",
    "nx_pajek.net": "1-2 2-3:2.5",
    "triangle_metis.graph": "1-2 1-3 2-3",
    "adjacency_labelled.csv": "'a'>'b' 'b'>'c' 'c'>'a' 'c'>'b'",
    "graphml_as.xml edges.xlsx e.zip e.csv.bz2 e.csv.zst": "'a'>'b'",
}


def load(db, path, options=""):
    [(_, _, directed, *_)] = db.sql(f"CREATE OR REPLACE GRAPH g FROM '{path}' {options and f'WITH ({options})'}")
    edges = db.sql("SELECT src, dst, weight FROM g.edges").fetchall()
    return " ".join(f"{a!r}{'>' if directed else '-'}{b!r}{f':{w:g}' * (w != 1)}" for a, b, w in edges)


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def test_the_samples(db, data):
    folder = data.parent / "saved-files"
    expected = {name: edges for names, edges in SAMPLES.items() for name in names.split()}
    assert {name: load(db, folder / name) for name in expected} == expected
    for name, labels in (("graph.gml", "abc"), ("pajek.net", "abc"), ("yed_label.graphml", ["Pump", None])):
        load(db, folder / name)
        assert db.sql("SELECT label FROM g.vertices").fetchall() == [(label,) for label in labels]
    load(db, folder / "osmnx.graphml")
    assert rows(db, "FROM sssp(g, 1, weight := 'length')") == [(1, 0), (2, 10.5), (3, 17.75)]
    assert rows(db, "SELECT edge, distance FROM shortest_path(g, 2, 3, weight := 'length')") == [(2, 7.25), (None, 0)]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("e.txt", "1e+05 2\n2 1.2e+05\n", "100000>2 2>120000"),
        ("e.txt", "1.0 2.0\n2.0 3.0\n", "'1.0'>'2.0' '2.0'>'3.0'"),
        ("e.txt", "v1 v2\nv2 v3\n", "'v1'>'v2' 'v2'>'v3'"),
        ("e.txt", "# Directed, from an undirected graph\n1 2\n", "1>2"),
        ("e.csv", ",x,y,z\na,0,2,\nb,1,0,0\n", "'a'>'y':2 'b'>'x'"),
        ("e.csv", ",0,1\n0,0,3\n1,1,0\n", "0>1:3 1>0"),
        ("e.csv", ",a,b\n0,5,6\n1,6,7\n", "5>6 6>7"),
        ("e.txt", '"a" "b"\n"a" 0 1\n"b" 0 0\n', "'a'>'b'"),
        ("e.graph", "1 2\n2 3\n", "1>2 2>3"),
        ("e.graph", "% weighted\n3 1 001\n2 7\n1 7\n\n", "1-2:7"),
        ("e.net", "1 2\n2 3\n", "1>2 2>3"),
        ("e.txt", "*Vertices 3\n*Arcslist\n1 2 3\n*Edges\n", "1>2 1>3"),
        ("e.txt", "*Vertices 2\n*Matrix\n0 2\n0 0\n", "1>2:2"),
        ("e.json", '{"nodes": [{"name": "a"}, {"name": "b"}],\n"links": [{"source": 1, "target": 0}]}', "'b'>'a'"),
        ("e.csv.xz", lzma.compress(b"src,dst\n1,2\n"), "1>2"),
        ("e", bz2.compress(b"graph [ directed 1 node [ id 4 ] edge [ source 4 target 4 ] ]"), "4>4"),
    ],
)
def test_other_shapes(db, saved, name, content, expected):
    assert load(db, saved(name, content)) == expected


@pytest.mark.parametrize(
    ("content", "option", "expected", "settled"),
    [
        ("FROM;TO;WEIGHT\nZoë;NA;1,5\n".encode("cp1252"), "encoding = 'latin-1'", "'Zoë'>'NA':1.5", "'Zoë'>'NA':1.5"),
        ("1 2 1082000000\n", "weight = NULL", "1>2:1.082e+09", "1>2"),
        ("i j\nj k\n", "header = false", "'j'>'k'", "'i'>'j' 'j'>'k'"),
        ("0,1,0\n0,0,1\n1,0,0\n", "format = 'matrix'", "0>1:0 0>0 1>0:0", "1>2 2>3 3>1"),
        ("3 2\n1 2\n2 3\n", "skip = 1", "3>2 1>2 2>3", "1>2 2>3"),
        (
            "Source,Target,Type\na,b,Directed\nb,c,Undirected\n",
            "directed = false",
            "'a'>'b' 'b'>'c'",
            "'a'-'b' 'b'-'c'",
        ),
        ("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", "directed = false", "1>2 2>3 3>2", "1-2 2-3"),
    ],
)
def test_a_doubt_is_a_warning_with_the_option_that_settles_it(db, saved, content, option, expected, settled):
    path = saved("e.txt", content)
    with pytest.warns(gbstore.Warning, match=f"say .*{option.split()[0]} = "):
        assert load(db, path) == expected
    assert load(db, path, option) == settled


def test_the_command_prints_a_warning(saved):
    done = run_cli("-c", f"CREATE GRAPH g FROM '{saved('e.txt', '1 2 1082000000')}'")
    assert done.returncode == 0 and "looks like times" in done.stderr and ".py" not in done.stderr


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("e.txt", "digraph G {\n a -> b;\n}", "Graphviz DOT"),
        ("e.sif", "a pp b\n", "Cytoscape SIF"),
        ("e.tgf", "1 A\n#\n1 1\n", "Trivial Graph Format"),
        ("e.txt", "nodedef>name\na\n", "GDF"),
        ("e.adjlist", "0 1\n", "adjacency list"),
        ("e.csv", b"\xd0\xcf\x11\xe0\xa1", "Excel 97"),
        ("e.json", '{"elements": {"nodes": []}}', "Cytoscape"),
        ("e.txt", "3 2\n1 2 5\n2 3 7\n", "line 1: .* say skip = 1"),
        ("e.txt", "src,dst\né,".encode() + b"\xe9\n", "line 2: the byte 0xE9"),
        ("e.gml", "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", "line 3: no node has the id 2"),
        ("e.gml", "graph [\nnode [ id 1 ]\n", "line 2: the file ends"),
        ("e.gml", 'graph [ node [ id 1 ]\nedge [ source 1 target 1 weight "x" ] ]', "line 2: weight 'x'"),
        ("e.gexf", '<gexf><graph>\n<edge source="a"/></graph></gexf>', "line 2: <edge> has no target"),
        ("e.net", "*Vertices 2\n*Arcs\n1 3\n", "line 3: expected a vertex from 1 to 2"),
        ("e.metis", "3 2\n2\n1 3\n\n", "line 3: vertex 2 lists 3"),
        ("e.col", "p edge 2 1\ne 1 3\n", "line 2: expected 'e src dst'"),
        ("e.txt", "1 2 {}\n2 3 {'a': open('x')}\n", "line 2: .* is not a dict of plain values"),
        ("e.json", '{"nodes": [], "links": [{"source": 1}]}', "item 1 of links"),
        ("e.csv", ",a,b\na,0,1\nb,1,0\na,1\n", "line 4"),
        ("e.bz2", bz2.compress(b"1 2\n" * 9)[:-9], "damaged bzip2"),
        ("e.zip", b"PK\x03\x04 and no more", "damaged zip"),
    ],
)
def test_a_refusal_names_the_format_or_the_line(db, saved, name, content, message):
    with pytest.raises(gbstore.Error, match=message):
        load(db, saved(name, content))
    assert rows(db, "SHOW GRAPHS") == []


@pytest.mark.parametrize("kind", ["bz2", "xz", "zst", "zip", "xlsx"])
def test_an_archive_that_expands_without_end(db, saved, kind):
    block = b"1 2\n" * (1 << 18)
    packers = {"bz2": bz2.compress, "xz": lzma.compress, "zst": lambda data: pa.compress(data, "zstd", asbytes=True)}
    path = saved(f"e.{kind}", packers[kind](block) * 500 if kind in packers else b"")
    if kind not in packers:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml" if kind == "xlsx" else "e.txt", block * 40)
    with pytest.raises(gbstore.DataError, match="expands to over 300 times"):
        load(db, path)


def test_the_sheets_of_a_workbook(db, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    for name, row in (("old", [1, 2, 0.5]), ("new", [2, 3.0, 4])):
        sheet = book.create_sheet(name)
        sheet.append(["Source", "Target", "Weight"]), sheet.append(row)
    book.save(tmp_path / "e.xlsx")
    assert load(db, tmp_path / "e.xlsx", "sheet = 'new'") == "2>3:4"
    book["old"].title = "Edges"
    book.save(tmp_path / "e.xlsx")
    assert load(db, tmp_path / "e.xlsx") == "1>2:0.5"


def test_an_error_says_which_sheet_was_guessed(db, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    book.create_sheet("data").append([1, 2])
    book.save(tmp_path / "e.xlsx")
    with pytest.raises(gbstore.Error, match="of the sheets Sheet, data, the first is read"):
        load(db, tmp_path / "e.xlsx")


@pytest.mark.parametrize("size", ['<dimension ref="A1:D3"/>', '<dimension ref="A1"/>', ""])
def test_a_sheet_is_read_whole_whatever_size_it_states(db, tmp_path, size):
    book = openpyxl.Workbook()
    for row in ([None, "src", "dst", "weight", "note"], [None, 1, 2, 5], [None, 2, 3, 6], [None, 3, 4, 7, "last"]):
        book.active.append(row)
    book.save(tmp_path / "true.xlsx")
    with zipfile.ZipFile(tmp_path / "true.xlsx") as true, zipfile.ZipFile(tmp_path / "e.xlsx", "w") as false:
        for name in true.namelist():
            false.writestr(name, re.sub("<dimension [^>]*>", size, true.read(name).decode()))
    assert load(db, tmp_path / "e.xlsx") == "1>2:5 2>3:6 3>4:7"
    assert db.sql("FROM g.edges").columns == ["edge", "src", "dst", "weight", "note"]


def random_graph(seed):
    random = Random(seed)
    graph = nx.MultiDiGraph() if seed % 2 else nx.MultiGraph()
    graph.add_nodes_from([f"n{n}" for n in range(8)] + ["R&D é", "alone"])
    for _ in range(15):
        graph.add_edge(*random.choices(list(graph)[:-1], k=2), weight=random.choice([1.0, 2.5, 1e-7, -3.0]))
    return graph


def outline(graph, name=lambda graph, node: node):
    ends = tuple if graph.is_directed() else frozenset
    edges = ((ends((name(graph, a), name(graph, b))), weight) for a, b, weight in graph.edges(data="weight"))
    return graph.is_directed(), {name(graph, node) for node in graph}, Counter(edges)


def from_igraph(method, attribute):
    def write(graph, path):
        other = igraph.Graph.from_networkx(graph, vertex_attr_hashable=attribute)
        del other.es["_nx_multiedge_key"]
        getattr(other, method)(str(path))

    return write


WRITERS = {
    "networkx gml": nx.write_gml,
    "networkx gexf": nx.write_gexf,
    "networkx pajek": nx.write_pajek,
    "networkx graphml": nx.write_graphml,
    "networkx json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
    "igraph gml": from_igraph("write_gml", "label"),
    "igraph pajek": from_igraph("write_pajek", "name"),
    "igraph graphml": from_igraph("write_graphml", "label"),
}
READERS = {
    "g.gml": nx.read_gml,
    "g.gexf": nx.read_gexf,
    "g.node-link.json": lambda path: nx.node_link_graph(json.loads(path.read_text()), edges="links"),
}


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("writer", WRITERS)
def test_what_others_write(db, tmp_path, seed, writer):
    graph = random_graph(seed)
    with warnings.catch_warnings(action="ignore"):
        WRITERS[writer](graph, tmp_path / "nameless")
    load(db, tmp_path / "nameless")
    assert outline(db.graph("g").to_networkx(), lambda g, node: g.nodes[node].get("label", node)) == outline(graph)


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("name", READERS)
def test_what_we_write(db, tmp_path, seed, name):
    db.register("given", graph := random_graph(seed))
    db.sql(f"CREATE GRAPH h FROM given; COPY h TO '{tmp_path / name}'; COPY h TO '{tmp_path / name}.zst'")
    load(db, f"{tmp_path / name}.zst")
    assert outline(READERS[name](tmp_path / name)) == outline(db.graph("g").to_networkx()) == outline(graph)


def test_copy_takes_options_and_refuses_what_it_cannot_write(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    db.sql("""
        CREATE GRAPH g FROM (VALUES ('=1+1', 'b', -2)); COPY g TO 'g.txt';
        COPY g TO 'safe.csv' (HEADER false, DELIMITER ';', ESCAPE_FORMULAS);
        COPY g TO 'g.csv.gz' (COMPRESSION gzip); COPY g TO 'g.parquet' (COMPRESSION zstd)""")
    assert (tmp_path / "safe.csv").read_text() == """1;"'=1+1";"b";-2\n"""
    assert rows(db, "SELECT DISTINCT compression FROM parquet_metadata('g.parquet')") == [("ZSTD",)]
    assert [load(db, name) for name in ("g.txt", "g.csv.gz")] == ["'=1+1'>'b':-2"] * 2
    for name in ("g.xlsx", "g.dot", "g.net", "g.xyz"):
        with pytest.raises(gbstore.NotSupportedError, match="not write"):
            db.sql(f"COPY g TO '{name}'")
        assert not (tmp_path / name).exists()
