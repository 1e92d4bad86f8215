"""The threads of one fit. Results never depend on how many there are."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pyinla_lite._blocks import recycling

Item = TypeVar("Item")
Value = TypeVar("Value")

_team: ContextVar["_Team | None"] = ContextVar("team", default=None)


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


class _SerialBlas:
    """Hold BLAS to one thread while any fit runs, even if fits overlap in the user's own threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()


class _Team:
    """Threads that share out lists of work, with no more of them busy than there are cores.

    Whoever has a list works through it, and calls for help whenever a core is idle. So a core that has run out
    of points of θ joins in the factorisation of the last one.
    """

    def __init__(self, cores: int) -> None:
        self._idle, self._lock, self._dismissed = cores - 1, threading.Lock(), False
        self._pool = ThreadPoolExecutor(2 * cores)  # a thread that waits for its helpers holds no core

    def dismiss(self) -> None:
        """After an interruption, stop each thread at its next piece of work."""
        self._dismissed = True
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _claim(self) -> bool:
        with self._lock:
            free = self._idle > 0
            self._idle -= free
            return free

    def _release(self, cores: int = 1) -> None:
        with self._lock:
            self._idle += cores

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """The results in order, or the error of the first item that failed."""
        waiting, helpers = deque(enumerate(items)), list[Future[None]]()
        results: list[Any] = [None] * len(items)
        errors: dict[int, Exception] = {}

        def step() -> bool:
            if self._dismissed:
                raise CancelledError
            try:
                i, item = waiting.popleft()
            except IndexError:
                return False
            try:
                results[i] = function(item)
            except Exception as error:
                errors[i] = error
                waiting.clear()
            return True

        def assist() -> None:
            try:
                with np.errstate(all="ignore"):
                    while step():
                        pass
            finally:
                self._release()

        while waiting:
            while len(waiting) > len(helpers) + 1 and self._claim():
                # With the caller's context, a warning given on a thread still reaches its fit.
                helpers.append(self._pool.submit(copy_context().run, assist))
            step()
        started = [helper for helper in helpers if not helper.cancel()]
        self._release(len(helpers) - len(started))
        if started:
            self._release()
            for helper in started:
                helper.result()
            self._release(-1)
        if errors:
            try:
                raise errors[min(errors)]
            finally:
                errors.clear()  # a cycle through its traceback would keep a failed factor in memory
        return results


@contextmanager
def numerics(threads: int) -> Iterator[None]:
    """The setting for all numerical work: our own threads, serial BLAS, and quiet floating point.

    Trial steps overflow by design; results are checked for being finite where they are used.
    """
    team = _Team(threads) if threads > 1 else None
    token = _team.set(team)
    try:
        with _serial_blas, recycling(), np.errstate(all="ignore"):
            yield
    finally:
        _team.reset(token)
        if team:
            team.dismiss()


def thread_map(function: Callable[[Item], Value], items: Sequence[Item], heavy: bool = True) -> list[Value]:
    """Apply `function` to each item, in order; on threads if the work is `heavy` enough to gain."""
    team = _team.get()
    return team.map(function, items) if team and heavy and len(items) > 1 else list(map(function, items))


def chunks(n: int, size: int) -> list[slice]:
    """Cut range(n) into nearly equal runs of at most `size`."""
    count = max(1, -(-n // size))
    return [slice(n * i // count, n * (i + 1) // count) for i in range(count)]
