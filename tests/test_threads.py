"""Sharing out work. Barriers show that two things run at once; their timeouts only end a failing test."""

import threading
import time
from concurrent.futures import CancelledError

import pytest

from pyinla_lite._cached import cached_property
from pyinla_lite._threads import numerics, thread_map


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_nested_lists_come_back_in_order_and_keep_to_the_cores(threads):
    lock, busy, most = threading.Lock(), [0], [0]

    def leaf(k):
        with lock:
            busy[0] += 1
            most[0] = max(most[0], busy[0])
        time.sleep(0.001)
        with lock:
            busy[0] -= 1
        return k

    def branch(i):
        return thread_map(lambda j: thread_map(leaf, [(i, j, k) for k in range(3)]), range(i))

    with numerics(threads):
        found = thread_map(branch, range(7))
    assert found == [[[(i, j, k) for k in range(3)] for j in range(i)] for i in range(7)]
    assert most[0] <= threads


def test_an_idle_core_joins_in_the_last_item():
    def slow_half(size):
        threads, deadline = set(), time.monotonic() + 30
        while size and len(threads) < 2 and time.monotonic() < deadline:
            threads = set(thread_map(lambda _: time.sleep(0.002) or threading.get_ident(), range(size)))
        return len(threads)

    with numerics(2):
        assert thread_map(slow_half, [0, 8]) == [0, 2]


def test_the_first_item_to_fail_is_reported_even_if_a_later_one_fails_sooner():
    later_failed = threading.Event()

    def fail(i):
        if i == 0:
            later_failed.wait(30)
        later_failed.set()
        raise ValueError(i)

    with numerics(2):
        with pytest.raises(ValueError, match="0"):
            thread_map(fail, range(4))
        together = threading.Barrier(2, timeout=30)  # and no core is lost
        assert sorted(thread_map(lambda _: together.wait(), range(2))) == [0, 1]


def test_an_interruption_stops_the_other_threads_at_their_next_piece():
    together, left, stopped = threading.Barrier(2, timeout=30), threading.Event(), threading.Event()
    caller = threading.current_thread()

    def work(_):
        together.wait()
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        left.wait(30)
        try:
            thread_map(abs, [1, 2])
        except CancelledError:
            stopped.set()

    with pytest.raises(KeyboardInterrupt), numerics(2):
        thread_map(work, range(2))
    left.set()
    assert stopped.wait(30)


def test_two_objects_compute_a_cached_property_at_once_and_only_once():
    together = threading.Barrier(2, timeout=30)

    class Factor:
        @cached_property
        def inverse(self):
            return together.wait()

    factors = [Factor(), Factor()]
    with numerics(2):
        found = thread_map(lambda factor: factor.inverse, factors)
    assert sorted(found) == [0, 1]
    assert [factor.inverse for factor in factors] == found
