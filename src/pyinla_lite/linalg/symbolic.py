"""Symbolic analysis: everything about a Cholesky factor that does not depend on the numbers.

Columns with (nearly) the same pattern form a supernode. Its k columns of L are one dense, column-major
m × k panel, and its (m − k) × (m − k) update matrix waits on a stack until its parent takes it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array, kernel


class Fronts(NamedTuple):
    """The supernodal tree. Arrays named `*_start` index the array that follows them, by supernode."""

    first: Array  # its first column
    panel_start: Array  # into the factor's storage
    update_start: Array  # into the stack
    row_start: Array
    rows: Array  # the panel's rows, ascending
    in_parent: Array  # beside `rows`: where each row below the diagonal block sits in the parent's panel
    child_start: Array
    children: Array
    entry_start: Array
    entries: Array  # the pattern's entries that fall in this panel
    in_panel: Array  # beside `entries`: their offsets in it


class Symbolic(NamedTuple):
    """A pattern, analysed."""

    order: Array  # order[k] is the node eliminated k-th
    fronts: Fronts
    stages: list[list[Array]]  # parts of the tree; those of one stage are independent, and can run on threads
    stack_size: int
    largest_panel: int
    tallest_panel: int
    flops: float


@kernel
def _tree_and_counts(start: Array, cols: Array, parent: Array, count: Array, mark: Array) -> None:
    """The elimination tree and L's column counts, by walking each row's subtree."""
    for row in range(len(parent)):
        parent[row], mark[row], count[row] = -1, row, 1
        for entry in range(start[row], start[row + 1]):
            node = cols[entry]
            while mark[node] != row:
                mark[node] = row
                count[node] += 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]


@kernel
def _postorder(parent: Array, heaviest_first: Array, size: Array, free: Array, rank: Array) -> None:
    """Number the tree so that subtrees are contiguous and each node follows its heaviest child."""
    n = len(parent)
    for node in range(n):
        size[node] += 1
        size[parent[node]] += size[node]
    free[n] = n
    for node in heaviest_first:  # an offset within the parent's subtree, for now
        rank[node] = free[parent[node]] - 1
        free[parent[node]] -= size[node]
    for node in range(n - 1, -1, -1):
        if parent[node] >= 0:
            rank[node] += rank[parent[node]]


@kernel
def _amalgamate(first: Array, parent: Array, count: Array, keep: Array) -> None:
    """Merge a supernode into its parent where the padded arithmetic costs less than passing an update up."""
    width = first[1]
    for s in range(1, len(first) - 1):
        below = count[first[s] - 1] - 1
        padding = width * ((width + count[first[s]]) ** 2 - (width + below) ** 2)
        if parent[first[s] - 1] == first[s] and padding <= (3 if below < 24 else 24) * below * below + 20:
            keep[s] = False
        else:
            width = 0
        width += first[s + 1] - first[s]


@kernel
def _panel_rows(
    start: Array, cols: Array, owner: Array, parent: Array, f: Fronts, filled: Array, in_panel: Array
) -> None:
    """List each panel's rows, and place the pattern's entries and the children's rows among them."""
    for row in range(len(owner)):
        home = owner[row]
        f.rows[f.row_start[home] + row - f.first[home]] = row
        for entry in range(start[row], start[row + 1]):
            s = top = owner[cols[entry]]
            while top != home and f.rows[filled[top] - 1] != row:
                f.rows[filled[top]] = row
                up = parent[top]
                if up == home:
                    f.in_parent[filled[top]] = row - f.first[home]
                else:
                    f.in_parent[filled[top]] = filled[up] - f.row_start[up] - (f.rows[filled[up] - 1] == row)
                filled[top] += 1
                top = up
            local = row - f.first[s] if s == home else filled[s] - 1 - f.row_start[s]
            in_panel[entry] = (cols[entry] - f.first[s]) * (f.row_start[s + 1] - f.row_start[s]) + local


@kernel
def _stack_offsets(
    parent: Array, part: Array, size: Array, stack: Array, top: Array, peak: Array, f: Fronts
) -> None:
    """Place the updates. Each part has two stacks, so that a supernode never shares one with its children."""
    for s in range(len(parent) - 1, -1, -1):
        stack[s] = 2 * part[s] + (1 - stack[parent[s]] % 2 if parent[s] >= 0 else 0)
    for s in range(len(parent)):
        f.update_start[s] = top[stack[s]]
        top[stack[s]] += size[s]
        if top[stack[s]] > peak[stack[s]]:
            peak[stack[s]] = top[stack[s]]
        for c in range(f.child_start[s], f.child_start[s + 1]):
            child = f.children[c]
            if part[child] == part[s]:
                top[stack[child]] -= size[child]


def _starts(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _ints(n: int) -> Array:
    return np.zeros(n, np.int64)


def _grouped(keys: Array, n: int) -> Array:
    """A stable argsort of keys below n. SciPy's conversion to rows is a counting sort, in linear time."""
    positions = np.arange(len(keys))
    return sparse.coo_array((np.ones(len(keys), bool), (keys, positions)), (n, len(keys))).tocsr().indices


def _by_row(rank: Array, rows: Array, cols: Array) -> tuple[Array, Array, Array]:
    """The permuted lower triangle by rows: row starts, columns, and which entry each one is."""
    i, j = rank[rows], rank[cols]
    row = np.maximum(i, j)
    entries = _grouped(row, len(rank))
    return _starts(np.bincount(row, minlength=len(rank))), np.minimum(i, j)[entries], entries


_PARALLEL_FLOPS = 2e7
_BRANCH_FLOPS = 4e9
_TALL = 350  # rows of a panel


def _split(parent: Array, work: Array, f: Fronts) -> tuple[Array, Array]:
    """Each supernode's part, and each part's stage.

    Stage 0 has branches of like cost, made of whole subtrees. Above them, a part runs from fork to fork.
    """
    part = _ints(len(parent))
    if work.sum() < _PARALLEL_FLOPS:
        return part, _ints(1)
    leftmost = np.arange(len(parent))
    has_children = np.diff(f.child_start) > 0
    leftmost[has_children] = f.children[f.child_start[:-1][has_children]]
    while (leftmost[leftmost] != leftmost).any():
        leftmost = leftmost[leftmost]
    before = np.concatenate([[0.0], np.cumsum(work)])
    subtree = before[1:] - before[leftmost]
    # Short branches also keep the wait after Ctrl-C short.
    limit = min(0.27 * work.sum(), max(_BRANCH_FLOPS, work.sum() / 64))
    small = subtree <= limit
    roots = np.flatnonzero(small & ((parent < 0) | ~small[parent]))
    load = [0.0]
    for root in roots[np.argsort(-subtree[roots], kind="stable")]:
        if min(load) + subtree[root] > limit:
            load.append(0.0)
        lightest = int(np.argmin(load))
        load[lightest] += subtree[root]
        part[leftmost[root] : root + 1] = lightest
    stage = [0] * len(load)
    for s in np.flatnonzero(~small):
        below = [part[c] for c in f.children[f.child_start[s] : f.child_start[s + 1]] if not small[c]]
        if len(below) != 1:
            stage.append(1 + max((stage[p] for p in below), default=0))
        part[s] = below[0] if len(below) == 1 else len(stage) - 1
    return part, np.array(stage)


def analyse(n: int, rows: Array, cols: Array, order: Array) -> Symbolic:
    """Analyse the symmetric pattern whose one triangle, diagonal included, is (rows, cols)."""
    rank, parent, count, post = _ints(n), _ints(n), _ints(n), _ints(n)
    rank[order] = np.arange(n)
    _tree_and_counts(*_by_row(rank, rows, cols)[:2], parent, count, _ints(n))
    _postorder(parent, np.argsort(-count, kind="stable"), _ints(n + 1), _ints(n + 1), post)
    before = np.argsort(post)
    parent, count = np.where(parent < 0, -1, post[parent])[before], count[before]
    start, columns, entries = _by_row(post[rank], rows, cols)

    continues = (parent[:-1] == np.arange(1, n)) & (count[:-1] == count[1:] + 1)
    # Two tall siblings stay apart from their parent, so that threads can take one each.
    forks = np.bincount(parent[(count > _TALL) & (parent >= 0)], minlength=n) > 1
    first = np.flatnonzero(np.concatenate([[True], ~continues | forks[1:], [True]]))
    keep = np.ones(len(first), bool)
    _amalgamate(first, np.where(forks[parent], -1, parent), count, keep)
    first = first[keep]
    width, last = np.diff(first), first[1:] - 1
    below, size = count[last] - 1, len(width)
    height = width + below
    owner = np.repeat(np.arange(size), width)
    up = np.where(parent[last] < 0, -1, owner[parent[last]])

    row_start, panel_of = _starts(height), owner[columns]
    by_panel = _grouped(panel_of, size)
    fronts = Fronts(
        first=first,
        panel_start=_starts(width * height),
        update_start=_ints(size),
        row_start=row_start,
        rows=np.full(row_start[-1], n, np.uint32),
        in_parent=np.zeros(row_start[-1], np.uint32),
        child_start=_starts(np.bincount(up[up >= 0], minlength=size)),
        children=np.argsort(up, kind="stable")[(up < 0).sum() :],
        entry_start=_starts(np.bincount(panel_of, minlength=size)),
        entries=entries[by_panel].astype(np.uint32),
        in_panel=np.zeros(len(rows), np.uint32),
    )
    in_panel = _ints(len(rows))
    _panel_rows(start, columns, owner, up, fronts, row_start[:-1] + width, in_panel)
    fronts.in_panel[:] = in_panel[by_panel]

    work = (height.astype(float) ** 3 - below.astype(float) ** 3) / 3
    part, stage = _split(up, work + 20.0 * height**2, fronts)
    parts = len(stage)
    stack, peak = _ints(size), _ints(2 * parts)
    _stack_offsets(up, part, below**2, stack, _ints(2 * parts), peak, fronts)
    fronts.update_start[:] += _starts(peak)[stack]
    return Symbolic(
        order=order[before],
        fronts=fronts,
        stages=[
            [np.flatnonzero(part == p) for p in np.flatnonzero(stage == t)] for t in range(stage.max() + 1)
        ],
        stack_size=int(peak.sum()),
        largest_panel=int((width * height).max()),
        tallest_panel=int(height.max()),
        flops=float(work.sum()),
    )
