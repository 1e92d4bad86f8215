"""`pyinla-lite demo`: disease mapping from start to end, on data that need no network."""

import time
from pathlib import Path
from typing import Any

from pyinla_lite import Fit, Graph, inla, plots
from pyinla_lite.datasets import north_carolina
from pyinla_lite.plots.maps import map_size
from pyinla_lite.posterior.comparison import compare

# The field has no independent part, which would compete with the families' own dispersion.
FORMULA = "SID74 ~ nonwhite + f(FIPS, model='besag', graph=g, scale.model=TRUE, prior='pc.prec')"
MODELS: dict[str, dict[str, Any]] = {
    "Poisson": {"family": "poisson", "E": "E"},
    "negative binomial": {"family": "nbinomial", "E": "E"},
    "gamma-count": {"family": "gammacount", "E": "E"},
    "beta-binomial": {"family": "betabinomial", "Ntrials": "BIR74"},
}


def demo(out: str) -> int:
    """Fit four families, compare them, and draw the Poisson model."""
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    counties = north_carolina()
    graph = Graph.from_polygons(counties, id="FIPS")
    print(
        f"Sudden infant deaths in North Carolina, 1974-78: {counties.SID74.sum()} deaths in {graph.n} counties, "
        f"with {graph.n_edges} pairs of neighbours.\n"
        "The first run after installing is slow, because numba compiles the numerical code. Later runs reuse it.\n",
        flush=True,
    )
    fits = {}
    for name, arguments in MODELS.items():
        print(f"Fitting the {name} model ...", end=" ", flush=True)
        began = time.perf_counter()
        fits[name] = inla(FORMULA, counties, env={"g": graph}, progress=False, **arguments)
        print(f"{time.perf_counter() - began:.1f} s")
    scores = compare(fits)[["dic", "waic", "log_score", "log_score_diff", "log_score_se", "mlik"]]
    print(f"\n{fits['Poisson']}\n\nThe four models (lower is better, except for mlik):")
    print(scores.to_string(float_format="{:.2f}".format), end="\n\n", flush=True)
    for path in _draw(fits["Poisson"], counties, graph, folder):
        print(f"Wrote {path}")
    return 0


def _draw(fit: Fit, counties: Any, graph: Graph, folder: Path) -> list[Path]:
    from matplotlib.figure import Figure

    sizes = {"risk-map": map_size(graph), "pit": (5.5, 3.6), "cpo": (10, 3.6)}
    figures = {name: Figure(figsize=size, layout="constrained") for name, size in sizes.items()}
    label = "Relative risk of sudden infant death, 1974–78"
    ax = figures["risk-map"].add_subplot()
    plots.area_map(
        fit.summary_fitted_values, graph, ids=counties.FIPS, centre=1, log=True, label=label, ax=ax
    )
    plots.pit_histogram(fit, ax=figures["pit"].add_subplot())
    left, right = figures["cpo"].subplots(1, 2)
    plots.cpo_histogram(fit, ax=left)
    plots.cpo_by_row(fit, labels=counties.NAME, ax=right)
    paths = [folder / f"{name}.png" for name in figures]
    for figure, path in zip(figures.values(), paths, strict=True):
        figure.savefig(path, dpi=150)
    return paths
