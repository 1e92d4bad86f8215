"""Plots of survival models."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite import survival
from pyinla_lite._options import choice, flag
from pyinla_lite.errors import InputError
from pyinla_lite.plots._style import AS_TEXT, BLUE, GREY, PALE, RED, axes
from pyinla_lite.plots.maps import area_map
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.survival.observed import product_limit, right_censored
from pyinla_lite.survival.ratios import frailty_term

_COLOURS = (BLUE, RED, "#3f8f5b", "#c98a1b", "#7a4fa3", "#2a9aa8", "#8c5a3c", "#d06aa0")


def survival_curves(
    fit: Fit,
    newdata: Any = None,
    times: Any = None,
    kind: str = "survival",
    *,
    by: Any = None,
    exclude: Collection[str] = (),
    level: float = 0.95,
    observed: bool | None = None,
    ax: Any = None,
) -> Any:
    """The posterior medians and bands of `survival.curve`.

    The curves of the fit's own subjects are drawn over their Kaplan–Meier (or Nelson–Aalen) estimates, where
    the censoring allows those, unless `observed=False`.
    """
    table = survival.curve(fit, newdata, times, kind, by=by, exclude=exclude, level=level)
    own = newdata is None and kind != "hazard"
    if observed is None:
        observed = own and bool(np.nanmax(fit._model.responses.obs.extra["event"]) <= 1)
    if flag(observed, "observed") and not own:
        raise InputError(
            "Only the survival or cumulative hazard of the fit's own subjects has an observed curve."
        )
    seen, labels = survival.kaplan_meier(fit, by) if observed else None, table.index.unique(0)
    if len(labels) > len(_COLOURS):
        raise InputError(
            f"{len(labels)} curves cannot be told apart. Choose up to {len(_COLOURS)} rows or groups."
        )
    ax = axes(ax)
    for label, colour in zip(labels, _COLOURS, strict=False):
        part = table.xs(label, level=0).sort_index()
        low, middle, high = part.to_numpy()[:, 2:].T
        ax.fill_between(part.index, low, high, color=colour, alpha=0.2, linewidth=0)
        ax.plot(part.index, middle, color=colour, label=str(label) if len(labels) > 1 else "Model")
        if seen is not None:
            steps = seen.xs(label, level=0)[kind]
            ax.step(steps.index, steps, where="post", color=colour, linewidth=0.8, linestyle="--")
    if seen is not None:
        name = "Kaplan–Meier" if kind == "survival" else "Nelson–Aalen"
        ax.plot([], [], color=GREY, linewidth=0.8, linestyle="--", label=name)
    if len(labels) > 1 or seen is not None:
        legend = ax.legend(title=labels.name if len(labels) > 1 else None, frameon=False)
        for text in (legend.get_title(), *legend.get_texts()):
            text.set(**AS_TEXT)
    ax.set(
        xlabel="Time",
        ylabel=kind.replace("_", " ").capitalize(),
        ylim=(0, 1.02 if kind == "survival" else None),
    )
    ax.set_xlim(0, table.index.get_level_values("time").max() or None)
    return ax


def frailty_map(
    fit: Fit, term: str | None = None, show: str = "median", *, graph: Graph | None = None, ax: Any = None
) -> Any:
    """A map of the 'median' of exp(frailty), or of the 'probability' that the frailty is above 0.

    An areal term is drawn on its own graph, or on `graph` if that has the polygons. A point-referenced term
    is drawn at its sites.
    """
    found, table = frailty_term(fit, term), survival.frailties(fit, term)
    median = choice(show, "show", ("median", "probability")) == "median"
    if found.axes:
        raise InputError(
            f"f({found.name}) has several maps. Pass the rows of survival.frailties() that you want to area_map()."
        )
    sites = getattr(found.component, "sites", None)
    if graph is None and sites is not None and sites.shape[1] > 1:
        none = np.empty(0, int)
        graph = Graph(pd.Index(table["ID"][: len(sites)]), none, none)
        graph.centroids, table = sites, table[: len(sites)]
    graph = found.graph if graph is None else graph
    if graph is None:
        raise InputError(
            f"f({found.name}) has no map. Pass graph=Graph.from_polygons(...), labelled as its index."
        )
    if median:
        return area_map(
            table, graph, column="median", centre=1, log=True, label="Median of exp(frailty)", ax=ax
        )
    return area_map(
        table, graph, column="prob_positive", centre=0.5, limits=(0, 1), label="P(frailty > 0)", ax=ax
    )


def cox_snell_plot(fit: Fit, *, ax: Any = None) -> Any:
    """The Nelson–Aalen cumulative hazard of the Cox–Snell residuals, which follows the diagonal under a true model."""
    _, _, event, weights = right_censored(fit)
    residual = survival.cox_snell(fit)["residual"].to_numpy()[fit._model.responses.used].clip(1e-300, 40.0)
    steps = product_limit(np.zeros(len(event)), residual, event, weights)["cumulative_hazard"]
    order, x = np.argsort(residual), steps.index.to_numpy()
    at_risk = np.cumsum(weights[order][::-1])[::-1][np.searchsorted(residual[order], x)]
    reach = 1.96 * np.sqrt(np.cumsum(np.diff(x, prepend=0.0) / at_risk))
    ax = axes(ax, (4.2, 3.9))
    ax.fill_between(x, np.maximum(x - reach, 0), x + reach, color=PALE, linewidth=0)
    ax.plot(x, x, color=GREY, linestyle="--", linewidth=1)
    ax.step(x, steps, where="post", color=BLUE)
    ax.set(
        xlabel="Cox–Snell residual (grey: pointwise 95% band)", ylabel="Cumulative hazard of the residuals"
    )
    return ax
