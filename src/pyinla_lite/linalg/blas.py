"""SciPy's BLAS and LAPACK, callable from cached kernels.

A routine is reached through a symbol name, not an address, so compiled code stays valid in the next process.
Every argument is passed as an address. Matrices are column-major, and triangles are lower ones.
"""

from typing import Any, TypeAlias

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from pyinla_lite._arrays import Array, kernel

Integer: TypeAlias = int | np.integer[Any]


def _routine(library: str, name: str, arguments: int) -> Any:
    symbol = f"pyinla_lite_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.intp] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dsymm = _routine("blas", "dsymm", 12)
_dsyrk = _routine("blas", "dsyrk", 10)
_dtrsm = _routine("blas", "dtrsm", 11)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)

# Byte offsets into the scratch array: eight integers, then the constants 1, -1 and 0, then the letters.
_ONE, _MINUS_ONE, _ZERO, _L, _R, _N, _T = 32, 40, 48, 56, 57, 58, 59


_SCRATCH = np.frombuffer(bytearray(32) + np.array([1.0, -1.0, 0.0]).tobytes() + b"LRNT", np.int32)


def scratch() -> Array:
    """Room for the by-reference arguments of one thread's calls."""
    return _SCRATCH.copy()


@kernel
def potrf(s: Array, n: Integer, a: Integer, lda: Integer) -> bool:
    """A = LLᵀ in place; False if A is not positive definite."""
    s[0], s[1], p = n, lda, np.intp(s.ctypes.data)
    _dpotrf(p + _L, p, a, p + 4, p + 8)
    return s[2] == 0


@kernel
def potri(s: Array, n: Integer, a: Integer, lda: Integer) -> None:
    """L ← (LLᵀ)⁻¹."""
    s[0], s[1], p = n, lda, np.intp(s.ctypes.data)
    _dpotri(p + _L, p, a, p + 4, p + 8)


@kernel
def trsm(
    s: Array, transpose: Integer, m: Integer, n: Integer, a: Integer, lda: Integer, b: Integer, ldb: Integer
) -> None:
    """B ← B op(L)⁻¹, with B m × n."""
    s[0], s[1], s[2], s[3], p = m, n, lda, ldb, np.intp(s.ctypes.data)
    _dtrsm(p + _R, p + _L, p + _N + transpose, p + _N, p, p + 4, p + _ONE, a, p + 8, b, p + 12)


@kernel
def syrk(s: Array, n: Integer, k: Integer, a: Integer, lda: Integer, c: Integer, ldc: Integer) -> None:
    """C ← C − AAᵀ, with A n × k."""
    s[0], s[1], s[2], s[3], p = n, k, lda, ldc, np.intp(s.ctypes.data)
    _dsyrk(p + _L, p + _N, p, p + 4, p + _MINUS_ONE, a, p + 8, p + _ONE, c, p + 12)


@kernel
def symm(s: Array, m: Integer, n: Integer, a: Integer, b: Integer, c: Integer, ldc: Integer) -> None:
    """C ← −AB, with A m × m symmetric and B m × n, both packed."""
    s[0], s[1], s[2], p = m, n, ldc, np.intp(s.ctypes.data)
    _dsymm(p + _L, p + _L, p, p + 4, p + _MINUS_ONE, a, p, b, p, p + _ZERO, c, p + 8)


@kernel
def gemm(
    s: Array,
    ta: Integer,
    tb: Integer,
    m: Integer,
    n: Integer,
    k: Integer,
    a: Integer,
    lda: Integer,
    b: Integer,
    ldb: Integer,
    c: Integer,
    ldc: Integer,
) -> None:
    """C ← C − op(A) op(B), with C m × n."""
    s[0], s[1], s[2], s[3], s[4], s[5], p = m, n, k, lda, ldb, ldc, np.intp(s.ctypes.data)
    _dgemm(
        p + _N + ta, p + _N + tb, p, p + 4, p + 8, p + _MINUS_ONE, a, p + 12, b, p + 16, p + _ONE, c, p + 20
    )
