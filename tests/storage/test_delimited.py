"""CSV and its kin, as people save them."""

import gzip

import pytest
from support import rows

import gbstore

CLEAN = "src,dst,weight\nZürich,Genève,1.5\nGenève,NA,2\nNA,NAN,0.25\n"
EDGES = [("Genève", "NA", 2.0), ("NA", "NAN", 0.25), ("Zürich", "Genève", 1.5)]
BODY = CLEAN.partition("\n")[2]
SAME = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "runs of spaces": "  " + CLEAN.replace(",", "  \t "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "bare CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "comments": "# made, by, hand\n%another\n" + CLEAN.replace("NA,NAN", "# in, the, middle\nNA,NAN"),
    "empty rows": "\n" + CLEAN.replace("\nNA", "\n\n,,\n  \nNA") + ",,\n\n",
    "title": "Train times\n\n" + CLEAN,
    "padded title": "Train times,,\n" + CLEAN,
    "padded headers": " Source , TARGET ,Weight \n" + BODY,
    "padded cells": CLEAN.replace(",", " , "),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "marked header": "#src,dst,weight\n" + BODY,
    "no header": BODY,
    "columns in another order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
}


def load(db, tmp_path, content, options="", name="edges.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    db.sql(f"CREATE OR REPLACE GRAPH g FROM ? {f'WITH ({options})' * bool(options)}", [tmp_path / name])
    return rows(db, "SELECT src, dst, weight FROM g.edges")


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_same_graph(db, tmp_path, form):
    assert load(db, tmp_path, SAME[form]) == EDGES


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "ann,bob\ncy,di\n",
            "line 1: cannot tell whether 'ann', 'bob' is a header",
            "header = false",
            [("ann", "bob", 1), ("cy", "di", 1)],
        ),
        (
            "src,dst\na,b\n#c,d\n",
            "line 3: cannot tell whether.*comment",
            "comment = ''",
            [("#c", "d", 1), ("a", "b", 1)],
        ),
        ("a\tb\t1,250\n", "line 1: weight '1,250'.*decimal", "decimal = ','", [("a", "b", 1.25)]),
        ("My edges\n1,2\n2,3\n", "line 1: .*skip = 1", "skip = 1", [(1, 2, 1), (2, 3, 1)]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(db, tmp_path, content, message, options, expected):
    with pytest.raises(gbstore.DataError, match=message):
        load(db, tmp_path, content)
    assert load(db, tmp_path, content, options) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("007,7\n7,8\n", [("007", "7", 1), ("7", "8", 1)]),
        ("ann,bob\nbob,cy\n", [("ann", "bob", 1), ("bob", "cy", 1)]),
        ("hub,1\n1,2\n", [("1", "2", 1), ("hub", "1", 1)]),
        ("u,v\n1,2\n", [(1, 2, 1)]),
        ("left,right\n1,2\n", [(1, 2, 1)]),
        ('src,dst\n" a,b ","say ""x""\n\n# y"\n"",\\n\n', [("", "\\n", 1), (" a,b ", 'say "x"\n\n# y', 1)]),
        ("1,2,\n2,3,4\n", [(1, 2, None), (2, 3, 4)]),
        ("src,dst\n", []),
    ],
)
def test_keys_stay_as_typed_and_no_edge_is_lost(db, tmp_path, content, expected):
    assert load(db, tmp_path, content) == sorted(expected, key=repr)


def test_one_word_after_a_million_numbers(db, tmp_path):
    (tmp_path / "e.txt").write_text("".join(f"{n} {n + 1}\n" for n in range(1_000_000)) + "5 word\n")
    assert db.sql("CREATE GRAPH g FROM ?", [tmp_path / "e.txt"]).fetchone()[3:5] == (1_000_002, 1_000_001)
    assert db.sql("SELECT src, dst FROM g.edges WHERE edge = 1").fetchall() == [("0", "1")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "src,dst,weight\n\n# note\n1,2,3\n2,3,n/a\n",
            "edges.csv, line 5: weight 'n/a' in column \"weight\" is not a number",
        ),
        ("1,2,3\n2,3,n/a\n4,5,6\n", "line 2: weight 'n/a'"),
        ("src,dst\n1,2\n3,\n", 'line 3: the key in column "dst" is missing'),
        ("src,dst\n1,2\n\\N,4\n", "line 3: the key"),
        ("src,dst\n1,2\n2,3\n3,4,5\n", "line 4: 3 cells, where the other rows have 2"),
        ('src,dst\n1,2\n"3,4\n5,6\n', "line 3: a quote is never closed"),
        ("src;dst;weight\n1;2;1.000,5\n", "line 2: weight '1.000,5'"),
        ("src,dst,weight\n1,2,99999999999999999999\n", "line 2: .* does not fit in 64 bits"),
        ("", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_a_failed_import_names_the_line_and_leaves_nothing(db, tmp_path, content, message):
    load(db, tmp_path, CLEAN)
    with pytest.raises(gbstore.DataError, match=message):
        load(db, tmp_path, content)
    assert rows(db, "SELECT src, dst, weight FROM g.edges") == EDGES


def test_missing_files_and_columns(db, tmp_path):
    with pytest.raises(gbstore.ProgrammingError, match="no column 'wieght' for weight; did you mean weight"):
        load(db, tmp_path, CLEAN, "weight = 'wieght'")
    with pytest.raises(gbstore.DataError, match="there is no file.*did you mean .*edges.csv"):
        db.sql("CREATE GRAPH g FROM ?", [tmp_path / "edge.csv"])
    assert rows(db, "SHOW GRAPHS") == []


def test_properties_take_the_types_that_lose_nothing(db, tmp_path):
    load(db, tmp_path, "src,dst,n,x,ok,day,zip,none\n1,2,3,1.5,true,2020-01-02,007,\n2,3,,2,FALSE,2020-01-03,12,\n")
    assert db.sql("FROM g.edges").types[4:] == ["BIGINT", "DOUBLE", "BOOLEAN", "DATE", "VARCHAR", "VARCHAR"]


def test_a_glob_names_the_file_at_fault(db, tmp_path):
    for name, content in (("a.csv", "src,dst\n1,2\n"), ("b.csv", "src,dst\n2,3\n")):
        (tmp_path / name).write_text(content)
    assert db.sql("CREATE GRAPH g FROM ?", [tmp_path / "*.csv"]).fetchone()[3:5] == (3, 2)
    (tmp_path / "c.csv").write_text("src,dst\n2,\n")
    with pytest.raises(gbstore.DataError, match="c.csv, line 2"):
        db.sql("CREATE GRAPH h FROM ?", [tmp_path / "*.csv"])


def test_snap_konect_and_dimacs(db, tmp_path):
    def summary(content, name):
        return load(db, tmp_path, content, name=name), db.sql("SHOW GRAPHS").fetchone()[2:4]

    assert summary("# Undirected graph: x\n# FromNodeId\tToNodeId\n0\t1\n", "snap.txt") == ([(0, 1, 1)], (False, 2))
    assert summary("% asym posweighted\n% 1 2 2\n1 2 5 1700000000\n", "out.konect") == ([(1, 2, 5)], (True, 2))
    assert summary("c roads\np sp 4 1\nc arcs\na 1 2 7\n", "r.gr") == ([(1, 2, 7)], (True, 4))
    for content, name, message in (
        ("% bip unweighted\n1 1\n", "out.b", "bipartite"),
        ("p sp 2 1\na 1 3 7\n", "r.gr", "line 2"),
    ):
        with pytest.raises(gbstore.DataError, match=message):
            summary(content, name)
