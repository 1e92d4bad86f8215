"""The threads of one fit. Results never depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

# Unset inside the pool's own threads, so nested work runs in line and cannot deadlock.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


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


@contextmanager
def numerics(threads: int) -> Iterator[None]:
    """The setting for all numerical work: our own threads, serial BLAS, and quiet floating point.

    Trial steps overflow by design; results are checked for being finite where they are used.
    """
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    token = _pool.set(pool)
    try:
        with _serial_blas, np.errstate(all="ignore"):
            yield
    finally:
        _pool.reset(token)
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)


def thread_map(function: Callable[[Item], Value], items: Sequence[Item], heavy: bool = True) -> list[Value]:
    """Apply `function` to each item, in order; on threads if the work is `heavy` enough to gain."""
    pool = _pool.get()
    if pool is None or not heavy or len(items) < 2:
        return [function(item) for item in items]

    context = copy_context()  # so that a warning given on a thread still reaches its fit
    context.run(_pool.set, None)

    def quietly(item: Item) -> Value:
        with np.errstate(all="ignore"):
            return function(item)

    return list(pool.map(lambda item: context.copy().run(quietly, item), items))


def chunks(n: int, size: int) -> list[slice]:
    """Cut range(n) into nearly equal runs of at most `size`."""
    count = max(1, -(-n // size))
    return [slice(n * i // count, n * (i + 1) // count) for i in range(count)]
