"""A fit's rows followed by new ones, so that new data are coded exactly as the first were."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.formula.syntax import Node
from pyinla_lite.model.scope import Scope, is_by_row, plain, snapshot
from pyinla_lite.spatial.labels import match_labels


class StackedScope(Scope):
    """Each column is the fitted one with `newdata`'s beneath it. Options keep the values that they had.

    `unordered` names the categorical columns that have gained levels with no known place in their order.
    """

    def __init__(self, fitted: Scope, newdata: pd.DataFrame) -> None:
        labels = np.r_[fitted.data.index.to_numpy(object), newdata.index.to_numpy(object)]
        table = pd.DataFrame(index=pd.Index(labels, object, tupleize_cols=False))
        super().__init__(table, fitted.env, memory=snapshot(fitted.memory))
        self.fitted, self.new, self.sealed = fitted, Scope(newdata, {}), True
        self.kept = np.r_[fitted.kept, len(fitted.data) : len(table)]
        self.n_old, self.unordered = len(fitted.kept), set[str]()
        self._stacked: dict[str, Any] = {}
        self._snapped: dict[int, Array] = {}

    def snap(self, node: Node, share: float) -> None:
        """Move new values of an index onto fitted ones that lie within this `share` of their mean gap."""
        values = self.column(node)
        if isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.ndim == 1:
            fitted = pd.Index(np.unique(values[: self.n_old]))
            near = fitted.get_indexer(values, "nearest", tolerance=share * np.ptp(fitted) / len(fitted))
            self._snapped[id(node)] = np.where(near < 0, values, fitted[near])

    def column(self, source: Any, name: str | None = None, complete: bool = True) -> Any:
        snapped = self._snapped.get(id(source))
        return super().column(source, name, complete) if snapped is None else snapped

    def outside(self, node: Node) -> Any:
        return self.fitted.outside(node)

    def require(self, missing: Array, name: str) -> None:
        if missing.any():
            rows = self.rows(np.unique(np.nonzero(missing)[0]))
            raise InputError(f"{name} is missing or undefined in {rows} of newdata. Fill in or drop them.")

    def _name(self, node: Node) -> Any:
        name = node.value
        if name in self.fitted.data.columns:
            return self._data_column(name)
        value: Any = self.env.get(name)
        if not is_by_row(value, len(self.fitted.data)):
            return super()._name(node)
        if isinstance(value, pd.DataFrame) or np.ndim(value) > 1:
            raise node.error(
                f"{name!r} is a table outside the data, so it has no values for new rows. Fit the model with "
                "its columns in the data."
            )
        return self._stack(name, plain(pd.Series(self.fitted._aligned(value))))

    def _data_column(self, name: str) -> Any:
        return self._stack(name, self.fitted._data_column(name))

    def _stack(self, name: str, old: Any) -> Any:
        if name not in self._stacked:
            if name not in self.new.data.columns:
                raise InputError(f"newdata has no column {name!r}, which the model uses.")
            self._stacked[name] = self._joined(name, old, self.new._data_column(name))
        return self._stacked[name]

    def _joined(self, name: str, old: Any, new: Any) -> Any:
        if not isinstance(old, pd.Categorical):
            return np.concatenate([old, _spelt_like(old, new, name)])
        levels, values = old.categories, _spelt_like(np.asarray(old.categories), new, name)
        unseen = pd.Index(values).dropna().unique().difference(levels, sort=False)
        if len(unseen):
            offered = new.categories if isinstance(new, pd.Categorical) else levels
            if offered[offered.isin(levels)].equals(levels) and unseen.isin(offered).all():
                levels = offered
            else:
                levels = levels.append(unseen)
                # Categories are one step apart, so numbers have a place only if they carry the count on.
                if levels.dtype.kind not in "iuf" or np.ptp(np.diff(levels)):
                    self.unordered.add(name)
        codes = np.r_[levels.get_indexer(np.asarray(old)), levels.get_indexer(values)]
        return pd.Categorical.from_codes(codes, levels, old.ordered)


def _spelt_like(old: Array, new: Any, name: str) -> Array:
    """New values in the type of the old, so that 7, '7' and '007' do not pass for different levels."""
    values = np.asarray(plain(pd.Series(np.asarray(new))))
    if old.dtype.kind == "M" and values.dtype.kind != "M":
        try:
            if values.dtype != object:
                raise ValueError
            return plain(pd.Series(pd.to_datetime(values, format="ISO8601")))
        except (TypeError, ValueError):
            raise InputError(f"{name!r} held dates in the fit, and must in newdata too.") from None
    if old.dtype.kind == "b" and values.dtype.kind in "iuf" and np.isin(values, (0, 1)).all():
        return values.astype(bool)
    if object not in (old.dtype, values.dtype):
        if values.dtype.kind == "M" != old.dtype.kind:
            raise InputError(f"{name!r} holds dates in newdata, but did not in the fit.")
        return values
    labels, values = pd.Index(pd.unique(old)).dropna(), values.astype(object)
    if labels.inferred_type not in ("string", "integer", "floating"):
        return values
    numbers = pd.to_numeric(values, errors="coerce")
    known = np.isin(numbers, pd.to_numeric(labels, errors="coerce"))
    if known.any():
        values[known] = labels[match_labels(values[known], labels, name, "the fitted data")]
    if old.dtype != object and not (np.isnan(numbers) & ~pd.isna(values)).any():
        return numbers
    return values
