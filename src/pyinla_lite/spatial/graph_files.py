"""Graph files: R-INLA's text and binary formats, and GeoDa's GAL."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._text_files import decode, read_bytes, require_room
from pyinla_lite.errors import InputError, some
from pyinla_lite.linalg.memory import available

MAX_BYTES = 1 << 28
_PER_NUMBER, _PER_LABEL = 60, 150  # bytes of memory for each word of a file, until the graph is built


def read_graph_file(path: Path) -> tuple[pd.Index, Array, Array]:
    """The nodes as the file names them, and each listed neighbour as a pair of positions."""
    room = available()
    raw = read_bytes(path, MAX_BYTES, room)
    binary = raw[:4] == b"\xff\xff\xff\xff" and len(raw) % 4 == 0
    blank = np.frombuffer(raw, np.uint8) <= ord(" ")
    words = len(raw) // 4 if binary else int(np.count_nonzero(blank[1:] > blank[:-1]))
    require_room(words * (_PER_LABEL if is_gal(path) else _PER_NUMBER), room)
    if binary:
        return _records(np.frombuffer(raw, "<i4")[1:].astype(np.int64))
    return parse_gal(decode(raw, path.name)) if is_gal(path) else parse_graph(decode(raw))


def is_gal(path: Path) -> bool:
    """Whether the file's name says that it is in GAL format."""
    return path.name.lower().endswith((".gal", ".gal.gz"))


def parse_graph(text: str) -> tuple[pd.Index, Array, Array]:
    """R-INLA's text: n, then n records of `node count neighbour…`, numbered from 0 or from 1."""
    text = re.sub(r"#.*", "", text).replace("\N{NO-BREAK SPACE}", " ")
    if "e+" in text:  # R writes 100000 as 1e+05
        text = re.sub(r"(?<!\S)([1-9])e\+0([0-9])(?!\S)", lambda power: power[1] + "0" * int(power[2]), text)
    stray = re.search(r"[^0-9 \t\n]\S{0,20}|[0-9]{13}", text)
    if stray:
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"Line {line} has {stray.group()!r} where a node number belongs. The file must hold only whole numbers "
            "and spaces. For polygons, a matrix or pairs, use Graph.from_polygons, .from_matrix or .from_edges."
        )
    return _records(np.fromstring(text, np.int64, sep=" ") if text.strip() else np.empty(0, np.int64))


def _records(stream: Array) -> tuple[pd.Index, Array, Array]:
    if not len(stream) or stream[0] < 1:
        raise InputError("It does not start with the number of nodes.")
    n, heads, at, numbers = int(stream[0]), list[int](), 1, stream.data
    while len(heads) < n and at + 1 < len(numbers) and numbers[at + 1] >= 0:
        heads.append(at)
        at += 2 + numbers[at + 1]
    if len(heads) < n or at > len(stream):
        raise InputError(
            f"It announces {n} nodes, but ends within record {len(heads) + (at <= len(stream))}."
        )
    if at < len(stream):
        raise InputError(f"{len(stream) - at} numbers are left over after its {n} records.")
    start = np.array(heads)
    listed = np.ones(len(stream), bool)
    listed[0] = listed[start] = listed[start + 1] = False
    base = 0 if (stream[start] == 0).any() else 1
    nodes, neighbours = stream[start] - base, stream[listed] - base
    for found in (nodes, neighbours):
        outside = found[(found < 0) | (found >= n)]
        if len(outside):
            raise InputError(
                f"Its nodes run from {base} to {n - 1 + base}, but it lists {some(outside + base)}."
            )
    twice = np.flatnonzero(np.bincount(nodes) > 1)
    if len(twice):
        raise InputError(f"It has more than one record for node {some(twice + base)}.")
    return pd.RangeIndex(base, n + base), np.repeat(nodes, stream[start + 1]), neighbours


def parse_gal(text: str) -> tuple[pd.Index, Array, Array]:
    """GAL: a header line, then records of `label count neighbour…`. The labels are the file's own."""
    header, *lines = text.strip().splitlines() or [""]
    words, tokens = header.split(), " ".join(lines).split()
    size = words[len(words) > 1] if words else ""
    if not re.fullmatch(r"[0-9]{1,12}", size) or not int(size):
        raise InputError("Its first line does not give the number of areas.")
    names, counts, listed, at = [], [], [], 0
    while at + 1 < len(tokens) and re.fullmatch(r"[0-9]{1,12}", tokens[at + 1]):
        names.append(tokens[at])
        counts.append(int(tokens[at + 1]))
        listed += tokens[at + 2 : at + 2 + counts[-1]]
        at += 2 + counts[-1]
    if at != len(tokens) or len(names) != int(size):
        raise InputError(f"It announces {size} areas, but its records break off or run on at {len(names)}.")
    labels = pd.Index(names)
    if not labels.is_unique:
        raise InputError(f"It has more than one record for {some(labels[labels.duplicated()])}.")
    neighbours = labels.get_indexer(listed)
    if (neighbours < 0).any():
        raise InputError(f"It has no record for the neighbours {some(np.array(listed)[neighbours < 0])}.")
    if all(re.fullmatch(r"0|[1-9][0-9]{0,17}", name) for name in names):
        labels = labels.astype(np.int64)
    return labels, np.repeat(np.arange(len(names)), counts), neighbours


def graph_text(start: Array, neighbours: Array, names: list[str], gal: bool) -> str:
    """The text of a graph file whose nodes are written as `names`."""
    lines = [str(len(names))]
    for node, name in enumerate(names):
        around = [names[other] for other in neighbours[start[node] : start[node + 1]]]
        head = f"{name} {len(around)}"
        lines += [head, " ".join(around)] if gal else [" ".join([head, *around])]
    return "\n".join(lines) + "\n"
