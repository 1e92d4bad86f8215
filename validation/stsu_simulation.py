"""The simulation of Nahardani and Mohammadzadeh (2022): STSU against a Weibull model with a spatial frailty.

Run `python -m validation.stsu_simulation [data sets for each scenario]`.
"""

import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from pyinla_lite import InlaWarning, inla
from pyinla_lite.scaleout import Failure, fit_many
from pyinla_lite.survival import simulate, simulate_field
from pyinla_lite.survival.stsu import stsu
from validation.cases import ROOT

BETA = np.array([1, 1.2, 0.5, 3, 0.2, 5])
FORMULA = "inla.surv(time, event) ~ x1 + x2 + x3 + x4 + x5"
# The frailty model gets STSU's priors for the coefficients and the shape.
PRIORS = {
    "control_fixed": {"prec": 0.1, "prec_intercept": 0.1},
    "control_family": {"hyper": {"alpha": {"prior": "normal", "param": [0, 1], "initial": 0}}},
}


def draw(n: int, frailty: bool, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """One data set, and its true coefficients with the baseline rate taken into the intercept."""
    rng = np.random.default_rng([n, frailty, seed])
    coords = rng.random((n, 2))
    x = {"x1": 1.0 * (rng.random(n) < 0.5), "x2": 1.0 * (rng.random(n) < 0.1), "x3": rng.normal(size=n)}
    for name, sigma in (("x4", 4), ("x5", 10)):
        x[name] = simulate_field(coords, "exponential", sigma=sigma, range=0.1, seed=rng)
    truth = BETA + np.r_[np.log(2) * frailty, np.zeros(5)]
    options = {"model": "gaussian", "sigma": float(frailty), "range": 0.1, "rate": np.exp(truth[0])}
    data = simulate(coords, pd.DataFrame(x), truth[1:], follow_up=2, seed=rng, **options)
    return data.assign(area=(4 * coords).astype(int) @ [1, 4] + 1), truth


def one(n: int, frailty: bool, model: str, seed: int) -> dict[str, float]:
    """Fit one data set, and compare the posterior with the truth."""
    (data, truth), began = draw(n, frailty, seed), time.process_time()
    if model == "STSU":
        result = stsu(FORMULA, data, "area", ("sx", "sy"), progress=False)
        fit, areas = result.times, result.summary_areas
        row = {"areas covered": ((areas["0.025quant"] < 1 / 16) & (areas["0.975quant"] > 1 / 16)).mean()}
    else:
        formula = FORMULA + " + f(space, model='gaussian', coords=cbind(sx, sy))"
        fit, row = inla(formula, data, "weibullsurv", num_threads=1, progress=False, **PRIORS), {}
    table = fit.summary_fixed
    row |= {"CPU s": time.process_time() - began, "converged": fit.convergence.converged}
    row |= {f"b{j}": mean for j, mean in enumerate(table["mean"])}
    row["slopes' MSE"] = ((table["mean"] - truth) ** 2).iloc[1:].mean()
    row["covered"] = ((table["0.025quant"] < truth) & (truth < table["0.975quant"])).mean()
    return row | {"censored": 1 - data.event.mean()}


def main(repeats: int = 12) -> None:
    design = list(product((50, 150), (False, True), ("STSU", "frailty"), range(repeats)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)  # they are counted below
        results = fit_many([partial(one, *case) for case in design])
    rows = [
        {"failed": 1} if isinstance(row, Failure) else {**row, "warned": 1.0 * bool(heard), "failed": 0}
        for row, heard in zip(results, results.warnings, strict=True)
    ]
    table = pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(design, names=["n", "frailty", "model", "seed"]), dtype=float
    )
    (ROOT / "validation" / "output").mkdir(exist_ok=True)
    table.to_csv(ROOT / "validation" / "output" / "stsu_simulation.csv")
    print(table.groupby(level=[0, 1, 2]).mean().round(3).to_string())
    messages = [str(w)[:90] for heard in results.warnings for w in heard] + list(
        map(str, results.failures.values())
    )
    print(pd.Series(messages, dtype=object).value_counts().to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
