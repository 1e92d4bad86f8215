"""Graph files as people have them, and as they are damaged."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyinla_lite import Graph, InlaError, InlaWarning, InputError
from pyinla_lite.spatial import graph_files

CLEAN = "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n"
PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
SAME = {
    "clean": CLEAN.encode(),
    "from zero": b"4\n0 1 1\n1 2 0 2\n2 1 1\n3 0\n",
    "comments": f"# Coruña\n{CLEAN}# end".replace("3 1 2", "3 1 2 # 7").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR with a comment": f"# map\n{CLEAN}".replace("\n", "\r").encode(),
    "broken records": b"4 1\n1\n2 2\t2\n\n1 3 3 1 2 4\n0",
    "any order": b"4\n4 0\n2 2 3 1\n3 1 2\n1 1 2\n",
    "own neighbour": b"4\n1 2 1 2\n2 2 1 3\n3 1 2\n4 0\n",
    "R's powers": CLEAN.replace("4", "4e+00").encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "binary": np.array([-1, *map(int, CLEAN.split())], "<i4").tobytes(),
}


def read(folder, content, name="map.graph"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Graph.read(folder / name)


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_graph(tmp_path, form):
    graph = read(tmp_path, SAME[form])
    assert list(graph.labels) == [1, 2, 3, 4]
    assert np.array_equal(graph.adjacency.toarray(), PATH)


@pytest.mark.parametrize("header", ["3", "0 3 towns CODE"])
def test_a_gal_file_keeps_its_labels(tmp_path, header):
    graph = read(tmp_path, f"{header}\n01002 1\n01001\n09 0\n\n01001 1\n01002\n", "map.GAL")
    assert list(graph.labels) == ["01002", "09", "01001"]
    assert list(graph.neighbours("01001")) == ["01002"] and list(graph.islands) == ["09"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.graph", "", "number of nodes"),
        ("a.graph", "2\n1 1 2\n2 0\n", "1 lists 2, but not the reverse"),
        ("a.graph", "2\n0 1 1\n1 0\n", "0 lists 1, but not the reverse"),
        ("a.graph", "3\n1 1 2\n2 1 1\n", "announces 3 nodes"),
        ("a.graph", "999999999999\n1 0\n", "announces 999999999999 nodes"),
        ("a.graph", "2\n1 99999999999 2\n", "ends within record 1"),
        ("a.graph", CLEAN + "5 0\n", "left over"),
        ("a.graph", "2\n1 1 7\n2 0\n", "lists 7"),
        ("a.graph", "2\n1 0\n1 0\n", "more than one record"),
        ("a.graph", "2\n1 1 two\n", "Line 2 has 'two'"),
        ("a.graph", gzip.compress(CLEAN.encode(), mtime=0)[:-9], "ended before"),
        ("a.gal", "map\n", "number of areas"),
        ("a.gal", "2\na 1\nb\n", "announces 2 areas"),
        ("a.gal", "2\na 1\nc\nb 0\n", "'c'"),
        ("a.gal", "2\na 1\nb\nb 0\n", "'a' lists 'b'"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, text, name)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.graph", tmp_path):
        with pytest.raises(InputError, match=path.name):
            Graph.read(path)


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(graph_files, "MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(tmp_path, gzip.compress(b" " * (2 << 20)))


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("a.graph", [1, 2, 3, 4]),
        ("a.graph", [3, 1, 4, 2]),
        ("a.graph", [3.0, 1.0, 4.0, 2.0]),
        ("a.gal", [30, 10, 40, 0]),
        ("a.gal", ["01001", "Coruña", "=1+1", "2"]),
    ],
)
def test_what_is_written_is_read_back(tmp_path, name, labels):
    Graph.from_matrix(PATH, labels).write(tmp_path / name)
    back = Graph.read(tmp_path / name)
    order = back.labels.get_indexer(labels)
    assert np.array_equal(back.adjacency.toarray()[np.ix_(order, order)], PATH)


def test_writing_says_what_it_cannot_keep(tmp_path):
    graph = Graph.from_matrix(PATH, ["New Hanover", "b", "c", "d"])
    with pytest.warns(InlaWarning, match="without labels"):
        graph.write(tmp_path / "a.graph")
    assert (tmp_path / "a.graph").read_text() == CLEAN
    with pytest.raises(InputError, match="spaces"):
        graph.write(tmp_path / "a.gal")
    with pytest.raises(InputError, match="cannot be written"):
        Graph.lattice(2, 2).write(tmp_path / "absent" / "a.graph")


WORDS = st.sampled_from(
    [*"0011223344", "", "\n", "\r", "#", "-1", "1e+05", "٣", "9" * 12, "9" * 5000, "\0", "\x0c"]
)
EDITED = st.lists(st.tuples(st.integers(0, 12), WORDS), max_size=2).map(
    lambda edits: " ".join(dict(edits).get(i, word) + "\n" * (not i) for i, word in enumerate(CLEAN.split()))
)
CONTENTS = st.one_of(
    st.one_of(st.text(), st.lists(WORDS).map(" ".join), EDITED).map(str.encode),
    st.tuples(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe"]), st.binary()).map(b"".join),
    st.lists(st.integers(-2, 4)).map(lambda numbers: np.array([-1, *numbers], "<i4").tobytes()),
)


@pytest.mark.filterwarnings("ignore:.*not in UTF-8")
@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(content=CONTENTS, name=st.sampled_from(["a.graph", "a.gal"]))
def test_any_file_gives_a_graph_or_our_error(tmp_path_factory, content, name):
    try:
        graph = read(tmp_path_factory.getbasetemp(), content, name)
    except InlaError as error:
        assert name in str(error)
    else:
        matrix = graph.adjacency.toarray()
        assert np.array_equal(matrix, matrix.T) and not matrix.diagonal().any() and graph.n <= len(content)
