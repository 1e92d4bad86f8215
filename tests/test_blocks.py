import tracemalloc

import numpy as np

from pyinla_lite._blocks import _LARGE, blank, recycling

SIZE = _LARGE + 1


def test_a_block_is_lent_again_only_after_its_last_slice_has_gone():
    with recycling():
        tail = blank(SIZE)[1:]
        tail[-1] = 7.0
        other = blank(SIZE)
        assert not np.shares_memory(tail, other)
        del tail
        assert blank(SIZE)[-1] == 7.0


def test_no_spare_outlives_the_work_even_if_a_result_does():
    tracemalloc.start()
    try:
        with recycling():
            kept, spare = blank(SIZE), blank(SIZE)
            del spare
            assert tracemalloc.get_traced_memory()[0] > 2 * kept.nbytes
        assert tracemalloc.get_traced_memory()[0] < 1.5 * kept.nbytes
        del kept
        assert tracemalloc.get_traced_memory()[0] < SIZE
    finally:
        tracemalloc.stop()
