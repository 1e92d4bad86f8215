"""Stomach cancer in Slovenia: three families, each with five treatments of space.

python -m validation.slovenia [--sensitivity]
"""

import sys
import time

import numpy as np
import pandas as pd

from pyinla_lite import Fit, Graph, plots
from pyinla_lite.plots.forest import forest
from pyinla_lite.scaleout import fit_many
from validation.cases import ROOT, SHARED

OUTPUT = ROOT / "validation" / "output"
FAMILIES = {"Poisson": "poisson", "Negative binomial": "nbinomial", "Gamma-count": "gammacount"}
PRIOR = "hyper=list(prec=list(prior='pc.prec', param=c(1, 0.01)))"
ICAR = f"id, model='besag', graph=g, {PRIOR}"
RW2D = f"space, model='rw2d', coords=cbind(x, y), nrow=30, ncol=40, scale.model=TRUE, {PRIOR}"
FIELDS = {
    "ICAR": ICAR,
    "RW2D": RW2D,
    "RHZ": f"{ICAR}, deconfound='rhz'",
    "SPOCK": f"{ICAR}, deconfound='spock', coords=cbind(x, y)",
    "Spatial+": f"{RW2D}, deconfound='spatial+'",
}
# Nadifar, Baghishani and Fallah, for Spatial+, SPOCK and RHZ: the dispersion parameter and WAIC.
PUBLISHED = {
    "Poisson": ((np.nan,) * 3, (1126.3, 1119.1, 1090.0)),
    "Negative binomial": ((23.9, 24.0, 22.6), (1114.1, 1109.7, 1109.7)),
    "Gamma-count": ((0.553, 0.543, 0.554), (1106.8, 1103.4, 1102.7)),
}


def municipalities() -> tuple[pd.DataFrame, Graph]:
    """The counts of Zadnik and Reich (2006), and their graph."""
    folder = SHARED / "data"
    if not (folder / "slovenia.csv").exists():
        raise SystemExit(
            f"slovenia.csv is not in {folder}. Set PYINLA_LITE_SHARED to the folder that has data/."
        )
    return pd.read_csv(folder / "slovenia.csv"), Graph.read(folder / "slovenia.graph")


def fit_all(data: pd.DataFrame, graph: Graph, fields: dict[str, str] = FIELDS) -> dict[tuple[str, str], Fit]:
    """A fit for each family and field."""
    models = {
        (name, field): {"formula": f"O ~ SEc + f({term})", "family": family}
        for name, family in FAMILIES.items()
        for field, term in fields.items()
    }
    priors = {"prec": 0.01, "prec_intercept": 0.01}
    fits = fit_many(
        models.values(),
        data=data,
        E="E",
        control_fixed=priors,
        env={"g": graph},
        num_threads=1,
        progress=False,
    )
    return dict(zip(models, fits, strict=True))


def _row(family: str, field: str, fit: Fit) -> dict[str, float]:
    slope = fit.marginals_fixed["SEc"]
    row = dict(zip(("mean", "sd", "low", "high"), (slope.mean(), slope.std(), *slope.hpd()), strict=True))
    if family != "Poisson":
        dispersion = next(iter(fit.marginals_hyperpar.values()))
        row["dispersion"] = dispersion.median()
        row["dispersion low"], row["dispersion high"] = dispersion.hpd()
    row |= {"DIC": fit.dic.dic, "WAIC": fit.waic.waic, "-2 log CPO": -2 * fit.cpo.log_cpo.sum()}
    for name, *figures in zip(("Spatial+", "SPOCK", "RHZ"), *PUBLISHED[family], strict=True):
        if name == field:
            row["published dispersion"], row["published WAIC"] = figures
    return row | {"converged": fit.convergence.converged}


def table(fits: dict[tuple[str, str], Fit]) -> pd.DataFrame:
    """SEc's coefficient, the dispersion's median, their 95% HPD intervals, and the criteria."""
    rows = [_row(*key, fit) for key, fit in fits.items()]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(fits, names=["family", "field"]))


def sensitivity(data: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """The remedies' results under other values of the settings that were not published."""
    remedies = {name: FIELDS[name] for name in ("RHZ", "SPOCK", "Spatial+")}
    fields = {
        f"{name}, u={u}": term.replace("c(1, 0.01)", f"c({u}, 0.01)")
        for name, term in remedies.items()
        for u in (0.1, 10)
    }
    fields["Spatial+, 10 x 14"] = remedies["Spatial+"].replace("nrow=30, ncol=40", "nrow=10, ncol=14")
    fields["Spatial+, 60 x 80"] = remedies["Spatial+"].replace("nrow=30, ncol=40", "nrow=60, ncol=80")
    return table(fit_all(data, graph, fields))[["mean", "dispersion", "WAIC", "converged"]]


def draw(fits: dict[tuple[str, str], Fit], data: pd.DataFrame) -> None:
    """Save the forest plot, and maps of the covariate and of the gamma-count fits' fields."""
    from matplotlib.figure import Figure

    figure = Figure((6.5, 4.8), layout="constrained")
    forest({", ".join(key): fit for key, fit in fits.items()}, "SEc", ax=figure.subplots())
    figure.savefig(OUTPUT / "slovenia-forest.png", dpi=90)

    areas = Graph.from_polygons(SHARED / "data" / "slovenia.gpkg", id="id")
    figure = Figure((9, 6.2), layout="constrained")
    first, *others = figure.subplots(2, 3).flat
    plots.area_map(data.SEc, areas, ids=data.id, centre=0, label="SEc", ax=first)
    first.set_title("Socio-economic score")
    for field, ax in zip(FIELDS, others, strict=True):
        fit = fits["Gamma-count", field]
        (term,) = fit._model.terms
        values = fit.summary_random[term.name]["mean"].to_numpy()[term.nodes]
        plots.area_map(
            values, areas, ids=data.id, centre=0, limits=(-0.4, 0.4), label="log rate ratio", ax=ax
        )
        ax.set_title(f"Field: {field}")
    figure.savefig(OUTPUT / "slovenia-maps.png", dpi=80)


def main() -> None:
    data, graph = municipalities()
    began = time.process_time()
    fits = fit_all(data, graph)
    results = table(fits)
    print(results.round(3).to_string())
    print(f"{len(fits)} fits and their table took {time.process_time() - began:.1f} CPU seconds.")
    OUTPUT.mkdir(exist_ok=True)
    results.to_csv(OUTPUT / "slovenia.csv")
    draw(fits, data)
    if "--sensitivity" in sys.argv:
        print(sensitivity(data, graph).round(3).to_string())


if __name__ == "__main__":
    main()
