"""A rare disease in North Carolina: binomial against beta-binomial, with intrinsic and proper fields.

python -m validation.north_carolina
"""

import time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from pyinla_lite import Fit, Graph, compare, datasets, fit_many, plots
from validation.cases import ROOT

OUTPUT = ROOT / "validation" / "output"
LEVEL = 0.8
FIELDS = {
    "ICAR": "f(FIPS, model='besag', graph=g, scale.model=TRUE, prior='pc.prec', param=c(1, 0.01))",
    "CAR": "f(FIPS, model='car', graph=g, hyper=list(prec=list(prior='pc.prec', param=c(1, 0.01))))",
}
# With thousands of births a county, any plausible ρ is below 0.01. The default prior is centred on 0.5.
RARE = {"hyper": {"rho": {"prior": "normal", "param": [-9, 1 / 9]}}}
FAMILIES = {
    "Binomial": {"family": "binomial"},
    "Beta-binomial": {"family": "betabinomial", "control_family": RARE},
}


def fit_all(counties: pd.DataFrame, graph: Graph, families: dict[str, Any]) -> dict[str, Fit]:
    """A fit for each family and field."""
    models = {
        f"{name}, {field}": {"formula": f"SID74 ~ nonwhite + {term}", **options}
        for name, options in families.items()
        for field, term in FIELDS.items()
    }
    shared = {"data": counties, "Ntrials": "BIR74", "env": {"g": graph}, "num_threads": 1}
    return dict(zip(models, fit_many(models.values(), progress=False, **shared), strict=True))


def checks(fit: Fit, counties: pd.DataFrame) -> dict[str, float]:
    """Calibration, and errors on counties that the fit has not seen."""
    new, rates = fit.intervals("response", LEVEL), fit.intervals("fitted", LEVEL)
    slope = fit.intervals("fixed", LEVEL, kind="hpd").loc["nonwhite"]
    folds = fit.kfold(np.arange(len(counties)) % 5, progress=False)
    return {
        **{f"nonwhite {key}": value for key, value in slope.items()},
        "width of rate intervals per 1,000": 1000 * (rates.upper - rates.lower).mean(),
        "counts inside their intervals": counties.SID74.between(new.lower, new.upper).mean(),
        "PIT uniformity (KS p)": stats.kstest(fit.cpo.pit_randomised(), "uniform").pvalue,
        "hold-out MSPE": fit.holdout(np.arange(len(counties)) % 5 == 4).mspe,
        "5-fold MSPE": folds.mspe,
        "5-fold log score": folds.mean_log_score,
        "neighbours-out log score": fit.group_cv(neighbours=1, progress=False).mean_log_score,
    }


def check_figure(fits: dict[str, Fit]) -> Any:
    """PIT, CPO, fitted against observed, and the intervals of the rates, in a column for each fit."""
    figure, grid = plt.subplots(4, len(fits), figsize=(13, 11), sharey="row", layout="constrained")
    order = np.argsort(next(iter(fits.values())).summary_fitted_values["mean"].to_numpy())
    for (name, fit), (pit, cpo, fitted, rates) in zip(fits.items(), grid.T, strict=True):
        plots.pit_histogram(fit, ax=pit).set_title(name)
        plots.cpo_histogram(fit, ax=cpo)
        plots.fitted_against_observed(fit, ax=fitted)
        table = 1000 * fit.intervals("fitted", LEVEL).iloc[order]
        rates.vlines(range(len(table)), table.lower, table.upper, linewidth=0.8, alpha=0.6)
        rates.plot(table["mean"].to_numpy(), ".", markersize=3)
        rates.set(
            xlabel="Counties, ranked by the first model", ylabel=f"Rate per 1,000, {LEVEL:.0%} interval"
        )
    return figure


def map_figure(fits: dict[str, Fit], counties: pd.DataFrame, graph: Graph) -> Any:
    """Crude and fitted rates on one scale, and the coefficient."""
    rates = {"Crude": counties.SID74 / counties.BIR74} | {
        k: fit.summary_fitted_values["mean"] for k, fit in fits.items()
    }
    figure, grid = plt.subplots(3, 2, figsize=(10.5, 7.6), layout="constrained")
    for (name, rate), ax in zip(rates.items(), grid.flat, strict=False):
        plots.area_map(1000 * rate, graph, ids=counties.FIPS, limits=(0, 6), label="Deaths per 1,000", ax=ax)
        ax.set_title(name)
    plots.forest(fits, level=LEVEL, ax=grid.flat[-1])
    return figure


def main() -> None:
    plt.switch_backend("Agg")
    counties, began = datasets.north_carolina(), time.process_time()
    graph = Graph.from_polygons(counties, id="FIPS")
    fits = fit_all(counties, graph, FAMILIES)
    everything = fits | fit_all(counties, graph, {"Default prior": {"family": "betabinomial"}})
    print(compare(everything).round(1).to_string(), end="\n\n")
    print(
        pd.DataFrame({name: checks(fit, counties) for name, fit in fits.items()}).round(3).to_string(),
        end="\n\n",
    )
    hypers = pd.concat({name: fit.summary_hyperpar for name, fit in everything.items()})
    print(hypers[["0.025quant", "0.5quant", "0.975quant"]].to_string(float_format="{:.3g}".format))
    print(f"\nAll converged: {all(fit.convergence.converged for fit in everything.values())}")
    OUTPUT.mkdir(exist_ok=True)
    check_figure(fits).savefig(OUTPUT / "north-carolina-checks.png", dpi=75)
    map_figure(fits, counties, graph).savefig(OUTPUT / "north-carolina-rates.png", dpi=80)
    print(f"{time.process_time() - began:.0f} CPU seconds; the figures are in validation/output/.")


if __name__ == "__main__":
    main()
