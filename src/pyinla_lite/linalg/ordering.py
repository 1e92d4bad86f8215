"""Fill-reducing orders."""

from hashlib import sha256

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array

_PRUNINGS = 8  # rounds of taking leaves off


def fill_reducing_order(n: int, rows: Array, cols: Array, dissected: dict[bytes, Array]) -> Array:
    """An elimination order: leaves first, then METIS's nested dissection, and nearly dense rows last.

    Leaves (such as BYM2's total effects) cause no fill, and dense rows spoil METIS's separators. What is left
    is often a graph that was seen before, so `dissected` remembers each one's order.
    """
    off = rows != cols
    i, j = np.concatenate([rows[off], cols[off]]), np.concatenate([cols[off], rows[off]])
    dense = np.bincount(i, minlength=n) > max(40.0, 5 * np.sqrt(n))
    inner, first = ~dense, []
    for _ in range(_PRUNINGS):
        keep = inner[i] & inner[j]
        i, j = i[keep], j[keep]
        first.append(np.flatnonzero(inner & (np.bincount(i, minlength=n) <= 1)))
        inner[first[-1]] = False
        if not len(first[-1]):
            break
    nodes, keep = np.flatnonzero(inner), inner[i] & inner[j]
    if keep.any():
        renumber = np.cumsum(inner) - 1
        edges = (np.ones(keep.sum(), bool), (renumber[i[keep]], renumber[j[keep]]))
        graph = sparse.csr_array(edges, shape=(len(nodes), len(nodes)))
        key = sha256(graph.indptr.tobytes() + graph.indices.tobytes()).digest()
        if key not in dissected:
            import pymetis

            order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
            dissected[key] = np.asarray(order)
        nodes = nodes[dissected[key]]
    return np.concatenate([*first, nodes, np.flatnonzero(dense)])


def lattice_order(nrow: int, ncol: int, reach: int) -> Array:
    """Nested dissection of a lattice whose stencil covers |Δrow| + |Δcol| ≤ `reach`, by halving with bands.

    Diagonal bands separate such a stencil with fewer nodes than straight ones, so the cuts run along the
    diagonals. The node in row r and column c, from 0, is r + c·nrow.
    """
    col, row = np.divmod(np.arange(nrow * ncol), nrow)
    axes = np.array([row + col, row - col + ncol - 1])
    low, high = np.zeros((2, 1), np.int64), np.full((2, 1), nrow + ncol - 2)
    key, box, live = np.zeros(len(row), np.int64), np.zeros(len(row), np.int64), np.arange(len(row))
    while len(live) and (high - low).max() > reach:
        boxes = np.arange(low.shape[1])
        axis = np.argmax(high - low, axis=0)
        cut = (low[axis, boxes] + high[axis, boxes] + 1 - reach) // 2
        past = axes[axis[box], live] - cut[box]
        side = np.where(past < 0, 0, np.where(past < reach, 2, 1))
        key *= 3
        key[live] += side
        low, high = np.repeat(low, 2, axis=1), np.repeat(high, 2, axis=1)
        high[axis, 2 * boxes], low[axis, 2 * boxes + 1] = cut - 1, cut + reach
        live, box = live[side < 2], (2 * box + side)[side < 2]
    return np.argsort(key, kind="stable")
