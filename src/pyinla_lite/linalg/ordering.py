"""Fill-reducing orders."""

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array


def fill_reducing_order(n: int, rows: Array, cols: Array) -> Array:
    """An elimination order: leaves first, then METIS's nested dissection, and nearly dense rows last.

    Leaves (such as BYM2's total effects) cause no fill, and dense rows spoil METIS's separators.
    """
    off = rows != cols
    i, j = np.concatenate([rows[off], cols[off]]), np.concatenate([cols[off], rows[off]])
    dense = np.bincount(i, minlength=n) > max(40.0, 5 * np.sqrt(n))
    leaf = ~dense & (np.bincount(i[~dense[j]], minlength=n) <= 1)
    inner = ~dense & ~leaf
    nodes, keep = np.flatnonzero(inner), inner[i] & inner[j]
    if keep.any():
        import pymetis

        renumber = np.cumsum(inner) - 1
        edges = (np.ones(keep.sum(), bool), (renumber[i[keep]], renumber[j[keep]]))
        graph = sparse.csr_array(edges, shape=(len(nodes), len(nodes)))
        order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
        nodes = nodes[np.asarray(order)]
    return np.concatenate([np.flatnonzero(leaf), nodes, np.flatnonzero(dense)])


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
