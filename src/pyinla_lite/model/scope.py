"""What the names and expressions of a formula stand for."""

import operator
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import FormulaError, InputError, nearest, some, unknown, warn
from pyinla_lite.formula.syntax import Node
from pyinla_lite.model.functions import FUNCTIONS, LEARNING, numeric, sequence
from pyinla_lite.spatial.graph import Graph, as_graph

_CONSTANTS = {"T": True, "F": False, "pi": np.pi, "Inf": np.inf, "NA": np.nan}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
_LOGIC: dict[str, Callable[..., Any]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt, "<=": operator.le,
    ">=": operator.ge, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


class MissingValues(InputError):
    """Some rows lack a value that the model needs. `rows` marks them."""

    def __init__(self, message: str, rows: Array | None = None) -> None:
        super().__init__(message)
        self.rows = rows


def plain(column: pd.Series) -> Any:
    """A column as a NumPy array or a Categorical, whatever its dtype. Missing values become NaN."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if column.dtype in (np.float64, np.int64):
        return column.to_numpy(copy=True)
    column = column.infer_objects()
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return (
            pd.Categorical(column.astype(object), [False, True]) if column.hasnans else column.to_numpy(bool)
        )
    if kind == "integer" and not column.hasnans:
        return column.to_numpy(np.int64)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return column.astype("Float64").to_numpy(float, na_value=np.nan, copy=True)
    if kind in ("datetime64", "datetime", "date"):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
    if kind in ("timedelta64", "timedelta"):
        return pd.to_timedelta(column).to_numpy()
    return column.to_numpy(object, na_value=np.nan)


def snapshot(value: Any) -> Any:
    """A copy of the arrays, tables and containers in `value`, which the user's later edits cannot reach."""
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    copied = np.ndarray | pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray
    return value.copy() if isinstance(value, copied) or sparse.issparse(value) else value


def is_by_row(value: Any, n: int) -> bool:
    """Whether a variable from outside the data has one entry for each of its n rows."""
    if isinstance(value, list | tuple | range):
        return len(value) == n
    return not sparse.issparse(value) and getattr(value, "shape", ())[:1] == (n,)


def _truth(values: Any, missing: Any) -> Any:
    if not np.any(missing):
        return values
    return pd.Categorical.from_codes(np.where(missing, -1, np.ravel(values).astype(int)), [False, True])


class Scope:
    """Names resolve in the data, then in `env`, then in the caller's variables.

    `columns` and `objects` record what was looked up in and outside the data. `memory` holds what
    transformations and factors have learnt, so that new data can be coded as the first were. `graphs` and
    `returned` hold what came from files and from the user's functions, so that neither is needed again.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        env: Mapping[str, Any],
        caller: Mapping[str, Any] | None = None,
        memory: dict[str, Any] | None = None,
    ) -> None:
        self.data, self.env, self.caller = data, env, caller or {}
        self.memory = {} if memory is None else memory
        self.columns: dict[str, None] = {}
        self.objects: dict[str, Any] = {}
        self.graphs: dict[str, Graph] = self.memory.setdefault("graph files", {})
        self.returned: dict[str, Any] = {}
        self.sealed = False
        self.kept = np.arange(len(data))  # the rows in use

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in use."""
        return self.data.index if len(self.kept) == len(self.data) else self.data.index[self.kept]

    def seal(self) -> None:
        """Keep a copy of what was used and let go of the rest, so that the user's later edits change nothing."""
        self.data = pd.DataFrame(self.data[list(self.columns)], copy=True)
        self.objects, self.returned = snapshot(self.objects), snapshot(self.returned)
        self.env, self.caller, self.sealed = dict(self.objects), {}, True

    def rows(self, mask: Array) -> str:
        """The first few rows that `mask` marks, in words."""
        labels = self.index[mask]
        return f"row{'s' if len(labels) > 1 else ''} {some(labels)}"

    def evaluate(self, node: Node) -> Any:
        """The value of an expression. A failure is shown in place."""
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(node)
        except FormulaError:
            raise
        except (ArithmeticError, LookupError, TypeError, ValueError, AttributeError) as error:
            detail = re.sub(r"^\S*\(\) ", "It ", str(error))
            raise node.error(f"{node.label:.60} cannot be worked out. {detail}") from None

    def column(self, source: Any, name: str | None = None, complete: bool = True) -> Any:
        """One value for each row in use, from an expression, a column's name or an array."""
        if isinstance(source, Node):
            values, name = self.evaluate(source), repr(source.label)
        elif isinstance(source, str):
            values, name = self._data_column(source), f"{name} ({source!r})"
        else:
            values = self._aligned(source)
        if isinstance(values, list | tuple | pd.DataFrame | np.ma.MaskedArray) or np.isscalar(values):
            try:
                values = (
                    np.ma.filled(values.astype(float), np.nan)
                    if isinstance(values, np.ma.MaskedArray)
                    else np.asarray(values)
                )
            except ValueError as error:
                raise InputError(f"{name} must have one value for each row.") from error
        if not isinstance(values, np.ndarray | pd.Categorical) or values.ndim > 2:
            raise InputError(f"{name} must have one value for each row, but it is a {type(values).__name__}.")
        if values.ndim == 0:
            values = np.full(len(self.data), values)
        if len(values) != len(self.data):
            raise InputError(f"{name} has {len(values)} values, but the data have {len(self.data)} rows.")
        values = values[self.kept]
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim == 1 and values.dtype.kind in "OU" and isinstance(values, np.ndarray):
            values = plain(pd.Series(values, dtype=object))
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise InputError(f"{name} is infinite in {self.rows(_by_row(np.isinf(values)))}.")
        if complete:
            self.require(pd.isna(values), str(name))
        return values

    def numbers(self, source: Any, name: str | None = None, complete: bool = True) -> Array:
        """A `column` that must hold one number a row."""
        values = self.column(source, name, complete)
        try:
            if values.ndim > 1:
                raise InputError("It must be one column.")
            return numeric(values)
        except InputError as error:
            if isinstance(source, Node):
                raise source.error(f"{source.label!r} cannot be used. {error}") from None
            raise InputError(f"{name} cannot be used. {error}") from None

    def require(self, missing: Array, name: str) -> None:
        """Refuse rows where a needed value is missing."""
        if missing.any():
            rows = _by_row(missing)
            advice = "Fill in the values, or pass na_action='omit' to drop such rows."
            raise MissingValues(f"{name} is missing or undefined in {self.rows(rows)}. {advice}", rows)

    def outside(self, node: Node) -> Any:
        """The value of an argument that cannot be a column, even if one has its name."""
        if node.kind == "name" and (node.value in self.env or node.value in self.caller):
            return self._object(node)
        return self.evaluate(node)

    def graph(self, source: Any) -> Graph:
        """Whatever `graph=` may be. A file is read once, and never after the scope is sealed."""
        if not isinstance(source, str | os.PathLike):
            return as_graph(source)
        path = os.fspath(source)
        if path not in self.graphs:
            if self.sealed:
                raise InputError(f"The fit does not hold the graph {path!r}.")
            self.graphs[path] = as_graph(source)
        return self.graphs[path]

    def _data_column(self, name: str) -> Any:
        if name not in self.data.columns and self.sealed:
            raise InputError(
                f"A fit keeps only the columns that it used. Pass the column itself: data[{name!r}]."
            )
        if name not in self.data.columns:
            raise unknown("column", name, list(self.data.columns))
        if isinstance(self.data[name], pd.DataFrame):
            raise InputError(f"The data have more than one column named {name!r}.")
        self.columns[name] = None
        return plain(self.data[name])

    def _aligned(self, value: Any) -> Any:
        """A Series that has the data's row labels in another order is put in the data's order."""
        if isinstance(value, pd.Series):
            index = self.data.index
            if len(value) == len(index) and not value.index.equals(index) and value.index.is_unique:
                where = value.index.get_indexer(index)
                if (where >= 0).all():
                    value = value.iloc[where]
                elif (where >= 0).any() and not value.index.equals(pd.RangeIndex(len(value))):
                    warn(
                        f"A Series lacks the data's rows {some(index[where < 0])}, so its values were taken in "
                        "order and not by label. Make it a column of the data."
                    )
            elif len(value) == len(index) and not value.index.equals(index) and index.isin(value.index).all():
                raise InputError(
                    "A Series has the data's row labels in another order, and they repeat, so its rows cannot be "
                    "matched. Make it a column of the data."
                )
            return plain(value)
        if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray | range):
            return plain(pd.Series(value))
        return value

    def _object(self, node: Node) -> Any:
        name = node.value
        value = self.env[name] if name in self.env else self.caller[name]
        if callable(value) and name not in self.env:
            raise node.error(
                f"{name!r} is no column. To use a Python function, pass env={{{name!r}: {name}}}."
            )
        self.objects[name] = value
        return self._aligned(value)

    def _name(self, node: Node) -> Any:
        name = node.value
        if name in self.data.columns:
            return self._data_column(name)
        if name in self.env or name in self.caller:
            return self._object(node)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        guess = nearest(name, [*self.data.columns, *self.env])
        hint = f"Did you mean {guess!r}?" if guess else f"The columns are {some(self.data.columns, 12)}."
        raise node.error(f"{name!r} is not a column of the data, nor a variable. {hint}")

    def _call(self, node: Node) -> Any:
        name = re.sub(r"^(np|numpy|math)\.", "", node.value).replace("_", ".")
        own = callable(self.env.get(node.value))
        if not own and name not in FUNCTIONS:
            guess = nearest(name, FUNCTIONS)
            hint = f"Did you mean {guess}()? " if guess else ""
            raise node.error(f"A formula cannot call {node.value}(). {hint}Pass your own functions in env=.")
        args = [self.evaluate(arg) for arg in node.args]
        keywords = {key: self.evaluate(value) for key, value in node.keywords.items()}
        if own:
            self.objects[node.value] = self.env[node.value]
            if not (self.sealed and node.label in self.returned):
                self.returned[node.label] = self.env[node.value](*args, **keywords)
            return self._aligned(self.returned[node.label])
        if name not in ("list", "dict"):
            keywords = {{"from": "start"}.get(k, k.replace(".", "_")): v for k, v in keywords.items()}
        if name in LEARNING:
            args.insert(0, self.memory.setdefault(node.label, {}))
        return FUNCTIONS[name](*args, **keywords)

    def _evaluate(self, node: Node) -> Any:
        if node.kind == "literal":
            return node.value
        if node.kind == "name":
            return self._name(node)
        if node.kind == "call":
            return self._call(node)
        values = [self.evaluate(arg) for arg in node.args]
        if node.kind == "group":
            return values[0]
        if node.kind == "list":
            return values
        if node.kind == "dict":
            return dict(zip(values[::2], values[1::2], strict=True))
        if node.kind == "item":
            if len(values) != 2 or not isinstance(values[0], Mapping | pd.DataFrame):
                raise InputError("Only a dict or a table can be indexed, and only by name.")
            key = values[1][0] if isinstance(values[1], list) and len(values[1]) == 1 else values[1]
            if key not in values[0]:
                raise unknown("name", key, list(values[0]))
            return self._aligned(values[0][key])
        if node.kind == "unary":
            x = numeric(values[0])
            return _truth(x == 0, np.isnan(x)) if node.value == "!" else (-x if node.value == "-" else x)[()]
        result = values[0]
        for symbol, right in zip(node.value, values[1:], strict=True):
            result = _binary(symbol, result, right)
        return result


def _binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol == ":":
        return sequence(left, right)
    if symbol == "%in%":
        return pd.Series(np.ravel(left)).isin(np.ravel(right)).to_numpy()
    if symbol == "~":
        raise InputError("A formula has only one ~.")
    if np.size(left) > 1 and np.size(right) > 1 and np.shape(left) != np.shape(right):
        raise InputError(f"Its sides have the shapes {np.shape(left)} and {np.shape(right)}.")
    if symbol in _ARITHMETIC:
        return _ARITHMETIC[symbol](numeric(left), numeric(right))
    if symbol in "&|":
        left, right = numeric(left), numeric(right)
    return _truth(_LOGIC[symbol](left, right), pd.isna(left) | pd.isna(right))


def _by_row(mask: Array) -> Array:
    return np.asarray(mask.reshape(len(mask), -1).any(axis=1))
