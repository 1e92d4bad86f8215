"""Motarjem's (2021) simulation: Cox models with no frailty and with iid, Gaussian and skew-Gaussian ones.

python -m validation.skew_frailty run [SETS]     fit what is missing, up to SETS data sets a setting
python -m validation.skew_frailty table          print the tables of what has been fitted
"""

import argparse
import json
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from pyinla_lite import InlaWarning, inla
from pyinla_lite.scaleout import fit_many
from pyinla_lite.survival.simulate import simulate

RESULTS = Path(__file__).parent / "output" / "skew_frailty.jsonl"
GRID = np.indices((15, 15)).reshape(2, -1).T
SETTINGS = list(product((0, 3), (20, 80)))  # δ, and the percentage censored

FIELD = "f(site, model='exponential', coords=cbind(sx, sy), neighbours=12{})"
# A random walk with a fixed sd of 1 leaves the log baseline nearly free, and spares a hyperparameter.
LOOSE_BASELINE = {"cutpoints": "quantile", "n_intervals": 10, "initial": 0.0, "fixed": True}
COARSE = {"int_strategy": "surrogate", "dz": 2.0}  # about half of the default's points
MODELS = {
    "Cox": ("x", {"model": "partial"}),
    "iid": ("x + f(site, prior='pc.prec', param=c(3, 0.05))", LOOSE_BASELINE),
    "Gaussian": ("x + " + FIELD.format(""), LOOSE_BASELINE),
    "skew": ("x + " + FIELD.format(", skew=TRUE"), LOOSE_BASELINE),
}
QUANTILES = ["0.5quant", "0.025quant", "0.975quant"]


def data_set(delta, censored, number, subjects=1):
    """`subjects` at each site of the grid, with β = σ² = a = 1."""
    rng, sites = np.random.default_rng([delta, censored, number]), np.repeat(GRID, subjects, axis=0)
    data = simulate(sites, rng.normal(size=len(sites)), 1.0, delta=delta, censoring=censored / 100, seed=rng)
    return data.assign(site=np.arange(len(sites)) // subjects)


def estimates(fit):
    """Each parameter's estimate and 95% interval: the posterior mean of β, and the others' medians."""
    found, hyper = {"β": fit.summary_fixed.loc["x", ["mean", *QUANTILES[1:]]].tolist()}, fit.summary_hyperpar
    for name, row in hyper[QUANTILES].iterrows():
        if name.startswith("Precision"):
            found["σ²"] = (1 / row.iloc[[0, 2, 1]]).tolist()
        else:
            found["a" if name.startswith("Range") else "δ"] = row.tolist()
    return found


def fitted(data, terms, hazard):
    began = time.process_time()
    formula = f"inla.surv(time, event) ~ {terms}"
    control = COARSE if "coords" in terms else None
    fit = inla(
        formula, data, "coxph", control_hazard=hazard, control_inla=control, num_threads=1, progress=False
    )
    return {
        "estimates": estimates(fit),
        "converged": fit.convergence.converged,
        "seconds": time.process_time() - began,
    }


def recorded():
    return [json.loads(line) for line in RESULTS.read_text().splitlines()] if RESULTS.exists() else []


def run(sets):
    RESULTS.parent.mkdir(exist_ok=True)
    done = {(row["number"], row["delta"], row["censored"]) for row in recorded()}
    for number, (delta, censored) in product(range(sets), SETTINGS):
        if (number, delta, censored) in done:
            continue
        data = data_set(delta, censored, number)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InlaWarning)  # each is recorded beside its fit
            results = fit_many([partial(fitted, data, *model) for model in MODELS.values()], progress=False)
        fits = {
            name: {"failure": str(result)} if i in results.failures else result
            for i, (name, result) in enumerate(zip(MODELS, results, strict=True))
        }
        for fit, caught in zip(fits.values(), results.warnings, strict=True):
            fit["warnings"] = list(map(str, caught))
        row = {"number": number, "delta": delta, "censored": censored, "fits": fits}
        with RESULTS.open("a") as file:
            print(json.dumps(row), file=file)


def markdown(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def accuracy(rows, parameter):
    for (delta, censored), model in product(SETTINGS, MODELS):
        fits = [row["fits"][model] for row in rows if (row["delta"], row["censored"]) == (delta, censored)]
        found = [fit["estimates"][parameter] for fit in fits if parameter in fit.get("estimates", ())]
        if found:
            (estimate, low, high), truth = np.transpose(found), delta if parameter == "δ" else 1
            yield {
                "δ": delta,
                "Censored": f"{censored}%",
                "Model": model,
                "Sets": len(found),
                "Mean (s.e.)": f"{estimate.mean():.2f} ({estimate.std() / np.sqrt(len(found)):.2f})",
                "MSE": f"{np.mean((estimate - truth) ** 2):.3f}",
                "MAPB": f"{np.mean(np.abs(estimate / truth - 1)):.0%}" if truth else "",
                "Coverage": f"{np.mean((low <= truth) & (truth <= high)):.0%}",
                "Median width": f"{np.median(high - low):.2f}",
            }


def table():
    rows = recorded()
    if not rows:
        raise SystemExit("Nothing has been fitted. Start with: python -m validation.skew_frailty run")
    for parameter in ("β", "σ²", "a", "δ"):
        print(f"### {parameter}\n\n{markdown(list(accuracy(rows, parameter)))}\n")
    for model in MODELS:
        fits = pd.DataFrame([row["fits"][model] for row in rows])
        print(
            f"{model}: {len(fits)} fits, {fits.seconds.isna().sum()} failed, {fits.converged.eq(False).sum()} "
            f"not converged, {fits.warnings.map(bool).sum()} warned; CPU seconds: median "
            f"{fits.seconds.median():.2f}, most {fits.seconds.max():.1f}, total {fits.seconds.sum():.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["run", "table"])
    parser.add_argument("sets", type=int, nargs="?", default=50)
    arguments = parser.parse_args()
    if arguments.action == "run":
        run(arguments.sets)
    table()
