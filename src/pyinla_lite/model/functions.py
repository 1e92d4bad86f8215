"""The functions that a formula may call. Nothing else runs, unless the user passes it in `env`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, whole
from pyinla_lite.errors import InputError, some, unknown
from pyinla_lite.likelihoods.base import Response
from pyinla_lite.model.splines import b_splines, natural_splines

MAX_ELEMENTS = 30_000_000

FUNCTIONS: dict[str, Callable[..., Any]] = {}
LEARNING: set[str] = set()


def function(*names: str, learns: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let formulas call a function. One that `learns` first gets a dict, which it keeps for new data."""

    def enter(entry: Callable[..., Any]) -> Callable[..., Any]:
        FUNCTIONS.update(dict.fromkeys(names, entry))
        LEARNING.update(names if learns else ())
        return entry

    return enter


def numeric(values: Any) -> Array:
    """Floats. Text and categories are refused, except for true and false."""
    if isinstance(values, pd.Categorical) and values.categories.dtype == bool:
        return np.where(values.codes < 0, np.nan, np.asarray(values.categories, float)[values.codes])
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        raise InputError(
            "Numbers are needed, but it holds dates or durations. as.numeric() gives them in days."
        )
    if isinstance(values, pd.Categorical) or array.dtype.kind not in "biuf":
        examples = pd.Series(array.ravel()).dropna()
        odd = examples[pd.to_numeric(examples, errors="coerce").isna()]
        raise InputError(
            f"Numbers are needed, but it holds text or categories: {some((odd if len(odd) else examples).unique(), 3)}."
        )
    return array.astype(float, copy=False)


def within_limit(count: float) -> int:
    """The length of a vector that a formula wants to make, if that is reasonable."""
    if not 0 <= count <= MAX_ELEMENTS:
        raise InputError(f"This would have {count:.3g} elements; the limit is {MAX_ELEMENTS:,}.")
    return int(count)


def _elementwise(apply: Callable[..., Array], arity: int = 1) -> Callable[..., Array]:
    return (lambda x: apply(numeric(x))) if arity == 1 else (lambda x, y: apply(numeric(x), numeric(y)))


def _summary(reduce: Callable[[Array], Any]) -> Callable[..., Any]:
    def summarise(memory: dict[str, Any], x: Any, *more: Any, na_rm: bool = True) -> float:
        if more:
            raise InputError("It sums up one column. To compare row by row, use pmin() or pmax().")
        return memory.setdefault("value", float(reduce(numeric(x))))

    return summarise


for _name in [
    "exp",
    "expm1",
    "log1p",
    "log2",
    "log10",
    "sqrt",
    "abs",
    "sign",
    "floor",
    "sin",
    "cos",
    "tan",
    "tanh",
    "square",
]:
    function(_name)(_elementwise(getattr(np, _name)))
function("ceiling", "ceil")(_elementwise(np.ceil))
function("qlogis", "logit")(_elementwise(special.logit))
function("plogis", "expit")(_elementwise(special.expit))
function("pmin", "minimum")(_elementwise(np.minimum, 2))
function("pmax", "maximum")(_elementwise(np.maximum, 2))
for _name in ["mean", "median", "min", "max", "sum"]:
    function(_name, learns=True)(_summary(getattr(np, "nan" + _name)))
function("sd", learns=True)(_summary(lambda x: np.nanstd(x, ddof=1)))
function("I", "inla.read.graph")(lambda x: x)
function("is.na")(lambda x: pd.isna(x))
function("length", "len", "nrow", learns=True)(lambda memory, x: memory.setdefault("value", len(x)))
function("dict")(lambda **entries: entries)
function("t")(lambda x: np.atleast_2d(x) if np.ndim(x) < 2 else x.T)
function("cbind")(
    lambda *columns, **named: np.column_stack([numeric(c) for c in (*columns, *named.values())])
)
function("rbind")(lambda *rows: np.vstack([numeric(row) for row in rows]))


function("sort")(lambda x: np.sort(np.ravel(x)))
function("unique")(lambda x: pd.unique(np.ravel(x)))


@function("diag", "Diagonal")
def _diagonal(n: Any) -> sparse.csr_array:
    """The identity of order n, or a vector on the diagonal."""
    entries = numeric(n) if np.size(n) > 1 else np.ones(within_limit(whole(n, "n")))
    if entries.ndim > 1:
        raise InputError("It takes a size or a vector.")
    return sparse.diags_array(entries, format="csr")


@function("kronecker")
def _kronecker(a: Any, b: Any) -> sparse.csr_array:
    a, b = (m if sparse.issparse(m) else sparse.csr_array(np.c_[numeric(m)]) for m in (a, b))
    within_limit(max(a.nnz * b.nnz, a.shape[0] * b.shape[0]))
    return sparse.csr_array(sparse.kron(a, b, format="csr"))


@function("log")
def _log(x: Any, base: float = math.e) -> Array:
    return np.log(numeric(x)) / np.log(base)


@function("round")
def _round(x: Any, digits: int = 0) -> Array:
    return np.round(numeric(x), whole(digits, "digits", -300))


@function("ifelse", "where")
def _ifelse(test: Any, yes: Any, no: Any) -> Array:
    test = numeric(test)
    chosen = np.where(test != 0, yes, no)
    return np.where(np.isnan(test), np.nan, chosen.astype(float if chosen.dtype.kind in "biuf" else object))


@function("list")
def _list(*items: Any, **entries: Any) -> Any:
    if items and entries:
        raise InputError("Either name every entry of a list, or none.")
    return list(items) if items else entries


@function("c")
def _combine(*items: Any, **named: Any) -> Array:
    parts = [np.ravel(item) for item in (*items, *named.values())]
    within_limit(sum(map(len, parts)))
    return np.concatenate(parts) if parts else np.empty(0)


@function("seq")
def sequence(start: float, to: float, by: float | None = None, length_out: int | None = None) -> Array:
    """R's seq, with both ends included."""
    if length_out is not None:
        return np.linspace(start, to, within_limit(length_out))
    step = (1 if to >= start else -1) if by is None else by
    return start + step * np.arange(within_limit((to - start) / step + 1 + 1e-10))


@function("rep")
def _repeat(x: Any, times: int = 1, each: int = 1) -> Array:
    within_limit(np.size(x) * whole(times, "times") * whole(each, "each"))
    return np.tile(np.repeat(np.ravel(x), int(each)), int(times))


@function("matrix")
def _matrix(data: Any, nrow: int | None = None, ncol: int | None = None, byrow: bool = False) -> Array:
    values = numeric(data).ravel()
    rows = whole(nrow or len(values) // (ncol or 1), "nrow")
    cols = whole(ncol or len(values) // rows, "ncol")
    filled = np.resize(values, within_limit(rows * cols))
    return filled.reshape((rows, cols), order="C" if byrow else "F")


@function("factor", "as.factor", "C")
def factor(x: Any, levels: Any = None, labels: Any = None) -> pd.Categorical:
    """Categories; unless they are given, sorted as R sorts them, ignoring case."""
    result = x if isinstance(x, pd.Categorical) else pd.Categorical(np.ravel(x))
    if levels is not None:
        outside = set(result.remove_unused_categories().categories) - set(levels)
        if outside:
            raise InputError(f"The values {some(sorted(outside, key=str))} are not among the levels.")
        result = result.set_categories(list(levels))
    elif result is not x and result.categories.inferred_type == "string":
        result = result.reorder_categories(
            sorted(result.categories, key=lambda s: (s.casefold(), s.swapcase()))
        )
    return result if labels is None else result.rename_categories(list(labels))


@function("relevel")
def _relevel(x: Any, ref: Any) -> pd.Categorical:
    result = factor(x)
    first = [level for level in result.categories if level == ref or str(level) == str(ref)]
    if not first:
        raise unknown("level", ref, list(result.categories))
    return result.reorder_categories([first[0], *result.categories.drop(first[0])])


@function("as.numeric", learns=True)
def _as_numeric(memory: dict[str, Any], x: Any) -> Array:
    if isinstance(x, np.ndarray) and x.dtype.kind in "mM":  # in days, as in R
        return (x - np.datetime64(0, "D") if x.dtype.kind == "M" else x) / np.timedelta64(1, "D")
    if not isinstance(x, pd.Categorical) or x.categories.dtype == bool:
        return numeric(x if isinstance(x, pd.Categorical) else pd.to_numeric(np.ravel(x)))
    codes = memory.setdefault("levels", x.categories).get_indexer(np.asarray(x))
    return np.where(codes < 0, np.nan, codes + 1.0)


function("as.integer", learns=True)(lambda memory, x: np.trunc(_as_numeric(memory, x)))


@function("scale", learns=True)
def _scale(memory: dict[str, Any], x: Any, center: Any = True, scale: Any = True) -> Array:
    x = numeric(x)
    x = x - memory.setdefault("center", np.nanmean(x, axis=0) if center is True else float(center))
    spread = (
        np.sqrt(np.nansum(x**2, axis=0) / np.maximum(np.isfinite(x).sum(axis=0) - 1, 1))
        if scale is True
        else float(scale or 1)
    )
    if not np.all(memory.setdefault("scale", spread)):
        raise InputError("A constant cannot be scaled.")
    return x / memory["scale"]


@function("poly", learns=True)
def _poly(memory: dict[str, Any], x: Any, degree: int = 1, raw: bool = False) -> Array:
    """Powers of x, made orthonormal over the data as in R."""
    x, degree = numeric(x), whole(degree, "degree")
    within_limit(len(x) * degree)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    known = np.isfinite(x)
    if not memory and degree >= min(len(np.unique(x[known])), 16):
        raise InputError("The degree must be below 16, and below the number of distinct values.")
    centre, spread = memory.setdefault("range", (np.nanmean(x), np.nanstd(x)))
    powers = ((x - centre) / spread)[:, None] ** np.arange(degree + 1)
    if "basis" not in memory:
        triangle = np.asarray(np.linalg.qr(powers[known], mode="r"))
        memory["basis"] = np.linalg.inv(triangle) * np.sign(triangle.diagonal())
    return (powers @ memory["basis"])[:, 1:]


@function("bs", learns=True)
def _bs(
    memory: dict[str, Any],
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    Boundary_knots: Any = None,
) -> Array:
    return b_splines(memory, numeric(x), df, knots, degree, Boundary_knots)


@function("ns", learns=True)
def _ns(
    memory: dict[str, Any], x: Any, df: Any = None, knots: Any = None, Boundary_knots: Any = None
) -> Array:
    return natural_splines(memory, numeric(x), df, knots, Boundary_knots)


@function("cut")
def _cut(x: Any, breaks: Any, labels: Any = None, right: bool = True, include_lowest: bool = False) -> Any:
    if np.size(breaks) < 2:
        raise InputError("Give the breaks themselves, such as c(0, 50, 100).")
    edges = np.sort(numeric(breaks))
    form = "({:g},{:g}]" if right else "[{:g},{:g})"
    names = (
        [form.format(*edges[i : i + 2]) for i in range(len(edges) - 1)] if labels is None else list(labels)
    )
    return pd.cut(numeric(x), edges, right=right, labels=names, include_lowest=include_lowest)


@function("inla.group", learns=True)
def _group(memory: dict[str, Any], x: Any, n: int = 25, method: str = "cut") -> Array:
    """Each value's bin, named by its median. Bins are equally wide (`cut`) or equally full (`quantile`)."""
    x = numeric(x)
    if not memory:
        known, shares = x[np.isfinite(x)], np.linspace(0, 1, within_limit(whole(n, "n")) + 1)[1:-1]
        equal_width = choice(method, "method", ("cut", "quantile")) == "cut"
        edges = known.min() + np.ptp(known) * shares if equal_width else np.quantile(known, shares)
        medians = pd.Series(known).groupby(np.searchsorted(edges, known)).median()
        memory.update(edges=edges[medians.index[:-1]], medians=medians.to_numpy())
    return np.where(np.isfinite(x), memory["medians"][np.searchsorted(memory["edges"], x)], np.nan)


@function("inla.surv")
def _surv(time: Any, event: Any = 1, time2: Any = np.nan, truncation: Any = 0) -> Response:
    """A survival time with its event code, the end of its interval, and the time of entry."""
    given = {"event": event, "time2": time2, "truncation": truncation}
    return Response(numeric(time), {name: numeric(values) for name, values in given.items()})
