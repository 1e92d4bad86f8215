"""Bias and coverage of each remedy, on counts simulated over Slovenia with a known effect.

    python -m validation.confounded [REPLICATES]

With z and w independent smooth fields and ε white noise, each of variance 1:

    x = 0.8 z + 0.6 ε,    log rate = −0.1 x + 0.2 (ρ z + √(1 − ρ²) w),    O ~ Poisson(E × rate).

The unmeasured field is confounded with x when ρ = −0.8, and independent of it when ρ = 0.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pyinla_lite import Graph, InlaWarning, inla
from pyinla_lite.confounding import project
from pyinla_lite.scaleout import Failure, fit_many
from validation.slovenia import FIELDS, OUTPUT, municipalities

EFFECT = -0.1
RANGE = 30_000.0  # metres; the fields' correlation is (1 + d/RANGE) exp(−d/RANGE)
SCENARIOS = {"confounded": -0.8, "independent": 0.0}
TERMS = {
    "No field": "",
    **{
        name: f" + f({term.replace('nrow=30, ncol=40', 'nrow=15, ncol=20')})" for name, term in FIELDS.items()
    },
    "Spatial+ on ICAR": f" + f({FIELDS['ICAR']}, deconfound='spatial+')",
}


def simulate(areas: pd.DataFrame, rho: float, seed: int) -> pd.DataFrame:
    """The areas with a covariate `c` and counts `O`."""
    rng, distance = np.random.default_rng(seed), cdist(areas[["x", "y"]], areas[["x", "y"]]) / RANGE
    z, w = (np.linalg.cholesky((1 + distance) * np.exp(-distance)) @ rng.standard_normal((len(areas), 2))).T
    covariate = 0.8 * z + 0.6 * rng.standard_normal(len(areas))
    log_rate = EFFECT * covariate + 0.2 * (rho * z + np.sqrt(1 - rho**2) * w)
    return areas.assign(c=covariate, O=rng.poisson(areas.E * np.exp(log_rate)))


def replicate(areas: pd.DataFrame, graph: Graph, scenario: str, seed: int) -> pd.DataFrame:
    """Each method's error on one data set, and whether its 95% HPD interval covers the effect."""
    data, rows = simulate(areas, SCENARIOS[scenario], seed), []
    for method, term in TERMS.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InlaWarning)
            fit = inla(
                f"O ~ c{term}", data, "poisson", E="E", env={"g": graph}, num_threads=1, progress=False
            )
        for name, result in {
            method: fit,
            **({"Projection": project(fit)} if method == "ICAR" else {}),
        }.items():
            slope = result.marginals_fixed["c"]
            low, high = slope.hpd()
            rows.append(
                (scenario, name, slope.mean() - EFFECT, low < EFFECT < high, high - low, bool(caught))
            )
    return pd.DataFrame(rows, columns=["scenario", "method", "error", "covered", "width", "warned"])


def main(replicates: int = 150) -> None:
    (areas, graph), began = municipalities(), time.process_time()
    tasks = [partial(replicate, areas, graph, name, seed) for name in SCENARIOS for seed in range(replicates)]
    results = fit_many(tasks, progress=False)
    failures = [result for result in results if isinstance(result, Failure)]
    rows = pd.concat([result for result in results if not isinstance(result, Failure)])
    summary = rows.groupby(["scenario", "method"], sort=False).agg(
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        rmse=("error", lambda errors: np.sqrt((errors**2).mean())),
        coverage=("covered", "mean"),
        width=("width", "mean"),
        warned=("warned", "mean"),
    )
    print(summary.round(3).to_string(), *failures, sep="\n")
    print(f"{len(failures)} of {len(tasks)} data sets failed; {time.process_time() - began:.0f} CPU seconds.")
    OUTPUT.mkdir(exist_ok=True)
    summary.to_csv(OUTPUT / "confounded.csv")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
