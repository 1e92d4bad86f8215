"""Large arrays whose memory is used again, since fresh pages cost a fifth of a big lattice's fit."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from pyinla_lite._arrays import Array

_LARGE = 4_000_000  # numbers; the C library already keeps smaller blocks


class _Spares:
    def __init__(self) -> None:
        self._blocks, self._lock = list[Array](), threading.Lock()

    def lend(self, size: int) -> Array:
        with self._lock:
            found = next((i for i, block in enumerate(self._blocks) if len(block) == size), None)
            if found is None:  # the rest may belong to a matrix that is done with
                self._blocks.clear()
            block = np.empty(size) if found is None else self._blocks.pop(found)
        # Slices of an array over a buffer keep that array alive, so the block comes back after the last one.
        lent = np.frombuffer(block.data)
        weakref.finalize(lent, _take_back, weakref.ref(self), block)
        return lent


def _take_back(owner: "weakref.ref[_Spares]", block: Array) -> None:
    if spares := owner():
        spares._blocks.append(block)


_spares: ContextVar[_Spares | None] = ContextVar("spares", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    """Keep the memory of large `blank` arrays until the end of the block."""
    token = _spares.set(_Spares())
    try:
        yield
    finally:
        _spares.reset(token)


def blank(size: int) -> Array:
    """`np.empty(size)`."""
    spares = _spares.get()
    return spares.lend(size) if spares and size > _LARGE else np.empty(size)
