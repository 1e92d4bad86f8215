"""Array type names, and the one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

LOG_2PI = float(np.log(2 * np.pi))


def kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing: cached on disk, and free of the interpreter lock.

    Without numba's runtime, slices cost no reference counting and compilation is several times quicker.
    Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
    """
    return numba.njit(  # type: ignore[call-overload]
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)


def strict_kernel(function: Function) -> Function:
    """A `kernel` whose arithmetic is done exactly as written, for special functions."""
    return numba.njit(  # type: ignore[call-overload]
        cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False
    )(function)


def floats(values: Any) -> Array:
    """A contiguous, writable float64 array: any other kind would make a kernel compile again."""
    return np.require(values, np.float64, ["C", "W"])
