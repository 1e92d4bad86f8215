"""From a list of entries, which may repeat, to the pattern of a symmetric matrix."""

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array, kernel


@kernel
def _locate(start: Array, cols: Array, high: Array, low: Array, slots: Array) -> None:
    """Find each entry in its row, by bisection."""
    for e in range(len(slots)):
        at, count = start[high[e]], start[high[e] + 1] - start[high[e]]
        while count > 1:
            half = count >> 1
            at += half * (cols[at + half] <= low[e])
            count -= half
        slots[e] = at


def distinct_entries(n: int, rows: Array, cols: Array) -> tuple[Array, Array, Array, Array]:
    """The lower triangle's rows and columns, sorted and with the whole diagonal; where the diagonal is among
    them; and where each given entry is."""
    high, low = (pick(rows, cols).astype(np.uint32, copy=False) for pick in (np.maximum, np.minimum))
    off, nodes = high != low, np.arange(n, dtype=np.int32)
    where = tuple(np.concatenate([side[off].view(np.int32), nodes]) for side in (high, low))
    lower = sparse.coo_array((np.ones(len(where[0]), bool), where), shape=(n, n)).tocsr()
    start, columns = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32)
    slots = np.empty(len(high), np.uint32)
    _locate(start, columns, high, low, slots)
    return np.repeat(nodes.view(np.uint32), np.diff(start)), columns, start[1:] - 1, slots
