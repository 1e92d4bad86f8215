"""Array type names, and the one way that kernels are compiled."""

import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

LOG_2PI = float(np.log(2 * np.pi))


def _compile(function: Function, **options: Any) -> Function:
    jit: Any = numba.njit
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    try:
        return _quick_to_load(jit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _private_folder()  # type: ignore[attr-defined]
        try:
            return jit(cache=bool(numba.config.CACHE_DIR), **options)(function)  # type: ignore[attr-defined]
        finally:
            numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def _quick_to_load(dispatcher: Any) -> Any:
    """Read cached code without first importing all of numba's compiler, which takes longer than a small fit.

    Code that allocates nothing needs none of it. This reaches into numba, so it is for tested versions only.
    """
    if numba.__version__.startswith("0.68.") and hasattr(dispatcher, "_cache"):
        cache = dispatcher._cache

        def load(signature: Any, context: Any) -> Any:
            with cache._guard_against_spurious_io_errors():
                return cache._load_overload(signature, context)

        cache.load_overload = load
    return dispatcher


def _private_folder() -> str:
    """A temporary folder that only this user can write, since compiled code is loaded from it; or ""."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"pyinla_lite-{os.getuid()}")
        os.makedirs(folder, 0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return ""
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""


def kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing: cached on disk, and free of the interpreter lock.

    Without numba's runtime, slices cost no reference counting and compilation is several times quicker.
    Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
    """
    return _compile(function, fastmath={"reassoc", "contract"})


def strict_kernel(function: Function) -> Function:
    """A `kernel` whose arithmetic is done exactly as written, for special functions."""
    return _compile(function)


def floats(values: Any) -> Array:
    """A contiguous, writable float64 array: any other kind would make a kernel compile again."""
    array = np.asarray(values, np.float64, "C")
    return array if array.flags.writeable else array.copy()
