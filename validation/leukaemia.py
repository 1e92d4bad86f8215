"""Survival of 1,043 leukaemia patients in north-west England (Henderson, Shimakura and Gorst 2002).

    python -m validation.leukaemia [--quick]

`--quick` leaves out the point-referenced frailties and the sampler.
"""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite import Fit, Graph, InlaWarning, compare, fit_many, inla, survival
from pyinla_lite.plots import pit_histogram
from pyinla_lite.plots.survival import cox_snell_plot, frailty_map, survival_curves
from pyinla_lite.scaleout import Failure
from validation.cases import ROOT, SHARED

OUTPUT = ROOT / "validation" / "output" / "leukaemia"
FIXED = "inla.surv(years, cens) ~ age + sex + wbc + tpi"
IID, ICAR = "district, model='iid'", "district, model='besag', graph=g, scale.model=TRUE"
POINTS = "space, model='exponential', coords=cbind(xcoord, ycoord)"
PC, VAGUE = "prior='pc.prec', param=c(1, 0.01)", "prior='loggamma', param=c(0.001, 0.001)"
STEPS = {"age": 10, "sex": 2, "wbc": 50}  # sex is coded as ±1

_WEIBULL = {"family": "weibullsurv"}
_GAMMA = _WEIBULL | {"control_family": {"hyper": {"alpha": {"prior": "gamma", "param": [0.001, 0.001]}}}}
_COX = {
    "family": "coxph",
    "control_hazard": {"cutpoints": "quantile", "prior": "pc.prec", "param": [1, 0.01]},
}
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "Weibull, PC": ("", _WEIBULL),
    "Weibull iid, PC": (f"{IID}, {PC}", _WEIBULL),
    "Weibull ICAR, PC": (f"{ICAR}, {PC}", _WEIBULL),
    "Weibull, gamma": ("", _GAMMA),
    "Weibull iid, gamma": (f"{IID}, {VAGUE}", _GAMMA),
    "Weibull ICAR, gamma": (f"{ICAR}, {VAGUE}", _GAMMA),
    "Cox": ("", _COX),
    "Cox ICAR": (f"{ICAR}, {PC}", _COX),
    "Cox ICAR, equal intervals": (
        f"{ICAR}, {PC}",
        _COX | {"control_hazard": {"n_intervals": 15, "prior": "pc.prec"}},
    ),
    "Cox ICAR, ranks": (f"{ICAR}, {PC}", _COX | {"control_hazard": {"model": "partial"}}),
    "Cox ICAR and patient": (f"{ICAR}, {PC}) + f(patient, prior='pc.prec', param=c(3, 0.05)", _COX),
    "Cox points": (POINTS, _COX),
    "Cox skew": (f"{POINTS}, skew=TRUE", _COX),
}


def load() -> tuple[pd.DataFrame, Graph]:
    """The patients, and the published graph of the districts with their polygons attached."""
    import geopandas

    graph = Graph.read(SHARED / "data" / "leuk.graph")
    districts = geopandas.read_file(SHARED / "data" / "leuk.gpkg").set_index("district")
    graph.geometry = districts.geometry.loc[graph.labels]
    return pd.read_csv(SHARED / "data" / "leuk.csv").assign(patient=lambda table: table.index), graph


def fit_model(name: str, patients: pd.DataFrame, graph: Graph) -> tuple[Fit, float]:
    """One of the `MODELS`, and the CPU seconds that it took."""
    term, options = MODELS[name]
    formula, began = FIXED + f" + f({term})" * bool(term), time.process_time()
    fit = inla(formula, patients, env={"g": graph}, num_threads=1, progress=False, **options)
    return fit, time.process_time() - began


def ratios(fit: Fit) -> pd.Series:
    """Each hazard ratio with its HPD interval, as text."""
    table = survival.hazard_ratios(fit, per=STEPS)
    return table.apply(lambda r: f"{r['median']:.3f} ({r.hpd_low:.3f}, {r.hpd_high:.3f})", axis=1)


def figures(fits: dict[str, Fit], patients: pd.DataFrame) -> None:
    """Maps of the frailties, curves over Kaplan–Meier estimates, and the checks."""
    from matplotlib.figure import Figure

    mapped = [name for name in ("Cox ICAR", "Cox points") if name in fits]
    figure = Figure((9, 4.2 * len(mapped)), layout="constrained")
    for name, row in zip(mapped, figure.subplots(len(mapped), 2, squeeze=False), strict=True):
        for show, ax in zip(("median", "probability"), row, strict=True):
            frailty_map(fits[name], show=show, ax=ax).set_title(name)
    figure.savefig(OUTPUT / "leukaemia-maps.png", dpi=75)

    ages = pd.cut(patients.age, [0, 50, 70, 100], labels=["up to 50", "51 to 70", "over 70"])
    figure = Figure((12, 7), layout="constrained")
    for name, row in zip(("Weibull ICAR, PC", "Cox ICAR"), figure.subplots(2, 3), strict=True):
        survival_curves(fits[name], times=np.linspace(0, 2, 81) ** 2, by=ages, ax=row[0]).set(
            title=name, xlabel="Years"
        )
        pit_histogram(fits[name], ax=row[1])
        cox_snell_plot(fits[name], ax=row[2])
    figure.savefig(OUTPUT / "leukaemia-curves.png", dpi=75)


def places(fit: Fit, patients: pd.DataFrame) -> pd.DataFrame:
    """The median survival in days of a typical patient, in the best and in the worst district."""
    order = survival.frailties(fit).sort_values("median").ID.to_numpy()[[0, -1]]
    profile = pd.DataFrame({**patients[["age", "sex", "wbc", "tpi"]].median(), "district": order}, order)
    return 365.25 * survival.median_time(fit, profile)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    OUTPUT.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("always", InlaWarning)
    patients, graph = load()
    fit_model("Cox ICAR", patients, graph)  # so that no time below includes compiling
    fits, seconds = {}, {}
    names = [name for name, (term, _) in MODELS.items() if not (quick and "coords" in term)]
    results = fit_many([partial(fit_model, name, patients, graph) for name in names])
    for name, result, caught in zip(names, results, results.warnings, strict=True):
        if isinstance(result, Failure):
            raise SystemExit(f"{name}: {result}")
        fits[name], seconds[name] = result
        for warning in caught:
            print(f"{name}: {warning}")
        hypers = fits[name].summary_hyperpar[["0.025quant", "0.5quant", "0.975quant"]]
        print(f"{name}: {seconds[name]:.2f} CPU seconds\n{hypers.to_string(header=False)}\n", flush=True)

    # The partial likelihood is no density of the times, so its criteria do not compare with the others'.
    criteria = compare({name: fit for name, fit in fits.items() if "ranks" not in name})
    tables = {
        "criteria": criteria.assign(seconds=pd.Series(seconds)).round(2),
        "ratios": pd.DataFrame({name: ratios(fit) for name, fit in fits.items()}).T,
        "places": places(fits["Cox ICAR"], patients).round(0),
    }
    for name, table in tables.items():
        table.to_csv(OUTPUT / f"{name}.csv")
        print(table.to_string(), end="\n\n")
    plain = inla(FIXED, patients, "coxph", control_hazard={"model": "partial"}, progress=False)
    print(
        f"AIC of the partial likelihood: {plain.aic.aic:.1f}; with ICAR {fits['Cox ICAR, ranks'].aic.aic:.1f}"
    )
    figures(fits, patients)
    for name in () if quick else ("Weibull ICAR, PC", "Cox ICAR", "Cox ICAR and patient"):
        print(f"\n{name}\n{fits[name].check(seed=1, progress=False)}", flush=True)


if __name__ == "__main__":
    main()
