"""A map of one number for each area."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag, number
from pyinla_lite.errors import InputError, some, unknown
from pyinla_lite.plots._style import AS_TEXT, axes
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels

_NO_VALUE = "#b8b8b8"


def area_map(
    values: Any,
    graph: Graph,
    *,
    ids: Any = None,
    column: str = "mean",
    centre: float | None = None,
    log: bool = False,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    cmap: Any = None,
    ax: Any = None,
) -> Any:
    """Colour each area of a graph that was made from polygons. Areas with no value are grey.

    `values` meet the areas by label: a Series or dict by its index, a table (such as `summary_random[name]`)
    by its `ID` column or else its index, and anything by `ids`, one label for each value. `column` picks a
    table's column. `centre` gives two colours that meet there; for a relative risk, use `centre=1, log=True`.
    A graph that has only centroids is drawn as points.
    """
    from matplotlib import cm, colormaps, ticker

    if not isinstance(graph, Graph) or (graph.geometry is None and graph.centroids is None):
        raise InputError("A map needs a Graph that knows its places. Build it with Graph.from_polygons.")
    shown = _by_node(values, graph, ids, column)
    if flag(log, "log") and (shown <= 0).any():
        raise InputError(
            f"A log scale needs values above 0, unlike those of {some(graph.labels[shown <= 0])}."
        )
    norm, extend = _scale(shown, centre, log, limits)
    colours = colormaps.get_cmap(cmap or ("viridis" if centre is None else "RdBu_r"))
    scale = cm.ScalarMappable(norm, colours.with_extremes(bad=_NO_VALUE))
    wide = aspect(graph) > 1.5
    ax = axes(ax, map_size(graph))
    _draw(graph, scale.to_rgba(np.ma.masked_invalid(shown)), ax)
    ax.set_axis_off()
    side = "bottom" if wide else "right"
    bar = ax.figure.colorbar(scale, ax=ax, location=side, shrink=0.55, aspect=28, pad=0.02, extend=extend)
    bar.outline.set_visible(False)
    bar.set_label(label or "", **AS_TEXT)
    if log:
        bar.set_ticks(_log_ticks(norm.vmin, norm.vmax))
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    return ax


def aspect(graph: Graph) -> float:
    """The drawn map's width over its height."""
    if graph.geometry is None:
        width, height = np.ptp(np.asarray(graph.centroids)[:, :2], axis=0)
    else:
        west, south, east, north = graph.geometry.total_bounds
        degrees = graph.geometry.crs is not None and graph.geometry.crs.is_geographic
        width = (east - west) * (np.cos(np.radians((north + south) / 2)) if degrees else 1)
        height = north - south
    return float(width / height) if width and height else 1.0


def map_size(graph: Graph) -> tuple[float, float]:
    """A figure's size in inches that suits the map and its colour bar."""
    ratio = aspect(graph)
    return (7.5, 7.5 / min(ratio, 4) + 0.9) if ratio > 1.5 else (4.6 * max(ratio, 0.5) + 1.1, 4.8)


def _by_node(values: Any, graph: Graph, ids: Any, column: str) -> Array:
    if isinstance(values, pd.DataFrame):
        if column not in values:
            raise unknown("column", column, list(values.columns))
        if ids is None and "ID" in values:
            # BYM's table has the total effect, then its spatial part.
            values = values.iloc[: graph.n] if _in_two_halves(pd.Index(values["ID"]), graph) else values
            ids = values["ID"]
        values = values[column]
    elif isinstance(values, Mapping):
        values = pd.Series(values)
    if ids is None and not isinstance(values, pd.Series):
        raise InputError("Values meet areas by label. Pass a Series indexed by area, or the labels as ids=.")
    ids = values.index if ids is None else ids
    try:
        numbers = pd.Series(values).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("A map needs one number for each area.") from error
    if np.ndim(ids) != 1 or len(ids) != len(numbers):
        raise InputError(f"ids must hold one area's label for each of the {len(numbers)} values.")
    nodes = match_labels(ids, graph.labels, "the values' labels")
    repeated = np.bincount(nodes, minlength=graph.n) > 1
    if repeated.any():
        raise InputError(
            f"The areas {some(graph.labels[repeated])} have several values. Pick one for each, or average them."
        )
    shown = np.full(graph.n, np.nan)
    shown[nodes] = np.where(np.isfinite(numbers), numbers, np.nan)
    if np.isnan(shown).all():
        raise InputError("No area has a finite value, so there is nothing to map.")
    return shown


def _in_two_halves(ids: pd.Index, graph: Graph) -> bool:
    second = ids[graph.n :]
    return ids[: graph.n].equals(graph.labels) and (
        second.equals(graph.labels) or second.equals(pd.RangeIndex(graph.n + 1, 2 * graph.n + 1))
    )


def _scale(values: Array, centre: float | None, log: bool, limits: Any) -> tuple[Any, str]:
    """The colour scale, with equal steps on both sides of `centre`, and which of its ends are exceeded."""
    from matplotlib import colors

    least, most = np.nanmin(values), np.nanmax(values)
    low, high = (least, most) if limits is None else (number(limit, "limits") for limit in limits)
    middle = (low + high) / 2 if centre is None else number(centre, "centre")
    if (log and min(low, middle) <= 0) or (limits is not None and low >= high):
        raise InputError("limits must rise, and on a log scale they and centre must be above 0.")
    if centre is not None or low == high:
        if log:
            reach = max(high / middle, middle / low, 1.001)
            low, high = middle / reach, middle * reach
        else:
            reach = max(high - middle, middle - low) or 1.0
            low, high = middle - reach, middle + reach
    slack = 1e-9 * (high - low)
    extend = [["neither", "max"], ["min", "both"]][int(least < low - slack)][int(most > high + slack)]
    return (colors.LogNorm if log else colors.Normalize)(low, high), extend


def _log_ticks(low: float, high: float) -> list[float]:
    """Round numbers that are about evenly spaced on a log scale."""
    from matplotlib import ticker

    if high / low < 3:
        found = ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 500 else (1,)
        found = ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high)
    return [tick for tick in found if low <= tick <= high]


def _draw(graph: Graph, colours: Array, ax: Any) -> None:
    if graph.geometry is None:
        x, y = np.asarray(graph.centroids)[:, :2].T
        ax.scatter(x, y, c=colours, s=min(120, 20_000 / graph.n), linewidths=0)
        ax.set_aspect("equal")
    else:
        width = min(0.4, 200 / graph.n)
        graph.geometry.plot(color=colours, edgecolor="#555555", linewidth=width * (width > 0.1), ax=ax)
    ax.margins(0.01)
