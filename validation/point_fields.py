"""Point-referenced fields: Vecchia against dense fits, speed, and the skew field against the sampler.

python -m validation.point_fields vecchia | large | skew | sampler | delta
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd

from pyinla_lite import inla
from pyinla_lite.spatial.correlation import MODELS, Correlation
from pyinla_lite.survival.simulate import simulate
from validation.skew_frailty import data_set, markdown

TABLES = ("summary_fixed", "internal_summary_hyperpar")


def scattered(n, model):
    """One subject at each of n places in the unit square. The correlation falls to 0.05 at 0.3."""
    rng, range_ = np.random.default_rng(n), 0.3 / Correlation.named(model).reach
    places, x = rng.random((n, 2)), rng.normal(size=n)
    return simulate(places, x, 1.0, model=model, range=range_, shape=1.3, censoring=0.2, seed=rng)


def timed(data, options, family="weibullsurv"):
    """The fit, and the CPU seconds that it took."""
    began, formula = (
        time.process_time(),
        f"inla.surv(time, event) ~ x + f(site, coords=cbind(sx, sy), {options})",
    )
    fit = inla(formula, data, family, num_threads=1, progress=False)
    return fit, time.process_time() - began


def gaps(found, exact):
    """The largest difference of means, in sds, and the largest relative difference of sds."""
    shift, ratio = (found["mean"] - exact["mean"]) / exact["sd"], found["sd"] / exact["sd"]
    return f"{shift.abs().max():.2f}, {(ratio - 1).abs().max():.0%}"


def vecchia():
    for model in MODELS:
        data = scattered(600, model)
        dense, _ = timed(data, f"model='{model}', neighbours=Inf")
        for count in (20, 30):
            fit, _ = timed(data, f"model='{model}', neighbours={count}")
            yield {
                "Model": model,
                "Neighbours": count,
                "β": gaps(fit.summary_fixed.loc[["x"]], dense.summary_fixed.loc[["x"]]),
                "Hyperparameters": gaps(fit.internal_summary_hyperpar, dense.internal_summary_hyperpar),
                "Predictor": gaps(fit.summary_linear_predictor, dense.summary_linear_predictor),
                "mlik": f"{fit.mlik - dense.mlik:+.2f}",
            }


def cost(data, options, family):
    timed(data.iloc[:60], f"{options}, neighbours=5", family)  # loads the compiled kernels
    fit, seconds = timed(data, options, family)
    return {
        "Family": family,
        "CPU seconds": f"{seconds:.1f}",
        "Peak MiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10,
        "Points": fit.convergence.points,
        "Converged": fit.convergence.converged,
        "Medians": fit.summary_hyperpar["0.5quant"].round(2).tolist(),
    }


def large():
    yield cost(scattered(10_000, "exponential"), "model='exponential'", "weibullsurv")


def skew():
    for family in ("exponentialsurv", "weibullsurv"):
        yield cost(data_set(3, 20, 0), "model='exponential', skew=TRUE", family)


def sampler():
    for name, hyper in (("held at 3", "delta=list(initial=1.818446, fixed=TRUE)"), ("free", "")):
        yield from _against_sampler(name, f"model='exponential', skew=TRUE, hyper=list({hyper})")


def _against_sampler(name, options):
    rng, sites = np.random.default_rng(100), np.repeat(np.indices((10, 10)).reshape(2, -1).T, 3, axis=0)
    data = simulate(sites, rng.normal(size=300), 1.0, delta=3, censoring=0.2, seed=rng)
    fit, _ = timed(data, options, "exponentialsurv")
    chains = fit.mcmc(15_000, chains=2, seed=0, progress=False)
    found, exact = (pd.concat([getattr(result, table) for table in TABLES]) for result in (fit, chains))
    for row in found.index:
        yield {
            "δ": name,
            "Parameter": row,
            "Fit": "{:.2f} ({:.2f})".format(*found.loc[row, ["mean", "sd"]]),
            "Sampler": "{:.2f} ({:.2f})".format(*exact.loc[row, ["mean", "sd"]]),
            "Effective draws": round(chains.diagnostics.loc[row, "ess_bulk"]),
        }
    print(f"δ {name}, predictor:", gaps(fit.summary_linear_predictor, chains.summary_linear_predictor))


def delta():
    for subjects in (1, 20):
        for truth in (0, 3):
            options = "model='exponential', skew=TRUE, neighbours=12"
            fits = [timed(data_set(truth, 20, k, subjects), options, "exponentialsurv")[0] for k in range(5)]
            marginals = [fit.internal_marginals_hyperpar["Asinh delta for site"] for fit in fits]
            yield {
                "Subjects a site": subjects,
                "δ": truth,
                "Medians of δ": ", ".join(f"{np.sinh(m.ppf(0.5)):.1f}" for m in marginals),
                "Mean sd of asinh δ": f"{np.mean([m.std() for m in marginals]):.2f}",
                "Mean P(δ > 0)": f"{np.mean([1 - m.cdf(0.0) for m in marginals]):.2f}",
            }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (vecchia, large, skew, sampler, delta)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    print(markdown(list(parts[parser.parse_args().part]())))
