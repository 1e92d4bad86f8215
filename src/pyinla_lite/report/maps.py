"""The report's section on areas: maps of risk and exceedance, and the areas that stand out."""

from functools import partial

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.model.random import Term
from pyinla_lite.plots.maps import area_map, aspect, map_size
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.report import markup
from pyinla_lite.report.areas import Areas, Risk, call_of, effects, risk
from pyinla_lite.report.words import ratio_name
from pyinla_lite.spatial.graph import Graph

_LISTED = 10
_LEVELS = 4  # the most levels of a repeated term that get maps


def areas_section(fit: Fit, areas: Areas | None, threshold: float | None) -> list[str]:
    """Maps where the graph has places, and a table in any case."""
    if areas is None:
        return []
    fitted, parts = risk(fit, areas, threshold), list[str]()
    drawable = areas.graph.geometry is not None or areas.graph.centroids is not None
    if not drawable:
        advice = "The graph has no polygons, so there are no maps. For maps, give the report a graph from polygons."
        parts.append(markup.element("p", advice, "aside"))
    if fitted:
        parts += _risk(fitted, areas.graph, drawable)
    for term, nodes in areas.terms:
        parts += _effect(fit, areas, term, nodes, drawable, listed=not fitted)
    return parts if fitted or areas.terms else []


def _risk(fitted: Risk, graph: Graph, drawable: bool) -> list[str]:
    name, level, table = fitted
    above = f"{name} > {level:.4g}"
    captions = (
        f"Fitted {name}, covariates included: posterior median.",
        f"Exceedance: the posterior probability that the {above}.",
    )
    log = name != "mean" and bool((table["median"] > 0).all())
    maps = [_pair(table, graph, level, log, (name.capitalize(), f"P({above})"), captions)] if drawable else []
    return [*maps, *_standing_out(table, name, f"{level:.4g}")]


def _effect(fit: Fit, areas: Areas, term: Term, nodes: Array, drawable: bool, listed: bool) -> list[str]:
    table, ratio = effects(fit, areas, term, nodes), ratio_name(fit)
    name, centre = (ratio, 1) if ratio else ("effect", 0)
    if ratio:
        ends = ["lower", "median", "upper"]
        table[ends] = np.exp(table[ends].clip(-300, 300))
    groups = list(table.groupby(list(term.levels), observed=True)) if term.axes else [((), table)]
    limits = (table["median"].min(), table["median"].max()) if len(groups) > 1 else None
    call, parts = call_of(fit, term), []
    slope = call.args[1].label if call and len(call.args) > 1 else None
    meaning = f"for one unit more of {slope}" if slope else "that is left after the other terms"
    for i in np.unique(np.linspace(0, len(groups) - 1, _LEVELS).round().astype(int)):
        levels, rows = groups[i]
        at = "".join(f", {axis.column.label} {level}" for axis, level in zip(term.axes, levels, strict=True))
        captions = (
            f"f({term.name}){at}: the {name} {meaning}, as a posterior median.",
            f"f({term.name}){at}: the posterior probability that this {name} > {centre}.",
        )
        labels = name.capitalize(), f"P({name} > {centre})"
        parts += [_pair(rows, areas.graph, centre, bool(ratio), labels, captions, limits)] if drawable else []
    if listed and not term.axes:
        parts += _standing_out(table, f"{name} of f({term.name})", str(centre))
    return parts


def _pair(
    table: pd.DataFrame,
    graph: Graph,
    centre: float,
    log: bool,
    labels: tuple[str, str],
    captions: tuple[str, str],
    limits: tuple[float, float] | None = None,
) -> str:
    limits = limits if limits and limits[0] < limits[1] else None
    value = partial(area_map, table["median"], graph, centre=centre, log=log, limits=limits, label=labels[0])
    chance = partial(area_map, table["exceedance"], graph, limits=(0, 1), cmap="PuOr_r", label=labels[1])
    figures = [
        markup.figure(draw, caption, map_size(graph))
        for draw, caption in zip((value, chance), captions, strict=True)
    ]
    return markup.gallery(figures, 1 if aspect(graph) > 1.5 else 2)


def _standing_out(table: pd.DataFrame, name: str, level: str) -> list[str]:
    chance = table["exceedance"]
    counts = (
        f"With probability 0.95 or more, the {name} is above {level} in {(chance >= 0.95).sum():,} of {len(table):,} "
        f"areas, and below it in {(chance <= 0.05).sum():,}. These are the most likely to be above:"
    )
    top = table.assign(rank=chance.round(3)).nlargest(_LISTED, ["rank", "median"])
    digits = int(np.clip(1 - np.floor(np.log10(np.median(top["upper"] - top["lower"]) / 2 + 1e-12)), 0, 12))
    rows = [
        (
            row.Index,
            *(f"{v:.{digits}f}" for v in (row.median, row.lower, row.upper)),
            probability(row.exceedance),
        )
        for row in top.itertuples()
    ]
    return [
        markup.element("p", counts),
        markup.table(["Area", "median", "2.5%", "97.5%", f"P(> {level})"], rows),
    ]


def probability(value: float) -> str:
    """A probability that is never rounded to certainty."""
    return "> 0.999" if value > 0.999 else "< 0.001" if value < 0.001 else f"{value:.3f}"
