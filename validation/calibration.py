"""Simulation-based calibration (Cook, Gelman and Rubin 2006): `python -m validation.calibration [count]`.

Parameters are drawn from the prior and data from the parameters. If the posterior is right, its distribution
function at the truth is uniform, so an interval of any level covers the truth that often. Fields and responses
are simulated here with dense algebra and NumPy; only the hyperparameters' prior densities are the package's.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from pyinla_lite import Fit, Graph, InlaWarning, Marginal, inla
from pyinla_lite.scaleout import Failure, fit_many
from validation.cases import ROOT

SIDE, GROUP_SIZE = 6, 4
AREAS = SIDE * SIDE
LEVELS = (0.5, 0.8, 0.95)
ICAR = "f(id, model='besag', graph=g, scale.model=TRUE, prior='pc.prec', param=c(1, 0.01))"


class Study(NamedTuple):
    family: str
    term: str
    field: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    response: Callable[[np.ndarray, np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
    size: str | None  # the argument that takes the column `size`
    rows_per_area: int = 1


@cache
def _icar_root() -> np.ndarray:
    path = np.diff(np.eye(SIDE), axis=0)
    roots, vectors = np.linalg.eigh(
        np.kron(path.T @ path, np.eye(SIDE)) + np.kron(np.eye(SIDE), path.T @ path)
    )
    root = vectors[:, 1:] / np.sqrt(roots[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def _icar(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.exp(-theta[-1] / 2) * _icar_root() @ rng.standard_normal(AREAS - 1)


def _iid(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.exp(-theta[-1] / 2) * rng.standard_normal(AREAS)


def _bym2(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    phi = special.expit(theta[1])
    return np.sqrt(1 - phi) * _iid(theta[:1], rng) + np.sqrt(phi) * _icar(theta[:1], rng)


def _poisson(eta: np.ndarray, size: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(size * np.exp(eta))


def _gamma_count(
    eta: np.ndarray, size: np.ndarray, theta: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Count the events of a renewal process."""
    alpha, counts, left = np.exp(theta[0]), np.zeros(len(eta)), size * np.exp(eta)
    while (left > 0).any():
        left = left - rng.gamma(alpha, 1 / alpha, len(eta))
        counts += left > 0
    return counts


def _beta_binomial(
    eta: np.ndarray, size: np.ndarray, theta: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    total = np.exp(-theta[0])  # (1 − ρ)/ρ
    return rng.binomial(size, rng.beta(total * special.expit(eta), total * special.expit(-eta)))


def _bernoulli(eta: np.ndarray, _: np.ndarray, __: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(1, special.expit(eta))


STUDIES = {
    "Poisson, BYM2": Study("poisson", "f(id, model='bym2', graph=g)", _bym2, _poisson, "E"),
    "gamma-count, ICAR": Study("gammacount", ICAR, _icar, _gamma_count, "E"),
    "beta-binomial, ICAR": Study("betabinomial", ICAR, _icar, _beta_binomial, "Ntrials"),
    "Bernoulli, iid": Study(
        "binomial",
        "f(id, model='iid', prior='pc.prec', param=c(3, 0.01))",
        _iid,
        _bernoulli,
        None,
        GROUP_SIZE,
    ),
}


def fit_study(study: Study, data: pd.DataFrame) -> Fit:
    """The intercept's prior is N(0, 1) and the slope's N(0, ½²)."""
    return inla(
        f"y ~ x + {study.term}",
        data,
        study.family,
        control_fixed={"prec_intercept": 1.0, "prec": 4.0},
        env={"g": Graph.lattice(SIDE, SIDE)},
        num_threads=1,
        progress=False,
        **({study.size: "size"} if study.size else {}),
    )


def _design(study: Study, rng: np.random.Generator) -> pd.DataFrame:
    ids = np.repeat(np.arange(1, AREAS + 1), study.rows_per_area)
    return pd.DataFrame(
        {"id": ids, "x": rng.standard_normal(len(ids)), "size": rng.integers(2, 31, len(ids))}
    )


@cache
def _priors(name: str) -> list[Marginal]:
    data = _design(STUDIES[name], np.random.default_rng(0)).assign(y=lambda table: table.id % 2)
    grids = [
        (np.linspace(*np.clip(hyper.prior.bounds, -30, 40), 70_000), hyper.prior)
        for hyper in fit_study(STUDIES[name], data)._model.latent.hypers
    ]
    with np.errstate(all="ignore"):
        return [Marginal(x, np.nan_to_num(np.exp(prior.log_density(x)))) for x, prior in grids]


def simulate(name: str, replicate: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One data set, and the truth behind it."""
    study, rng = STUDIES[name], np.random.default_rng([list(STUDIES).index(name), replicate])
    data, theta = _design(study, rng), np.array([prior.rvs(random_state=rng) for prior in _priors(name)])
    beta, field = rng.normal(0, [1.0, 0.5]), study.field(theta, rng)
    eta = beta[0] + beta[1] * data.x.to_numpy() + field[data.id - 1]
    data["y"] = study.response(eta, data["size"].to_numpy(), theta, rng)
    return data, {"theta": theta, "beta": beta, "field": field, "eta": eta}


def ranks(name: str, replicate: int) -> dict[str, float]:
    """The posterior probability below the truth, for each parameter. Replicates take turns over the areas."""
    data, truth = simulate(name, replicate)
    fit = fit_study(STUDIES[name], data)
    marginals = {**fit.marginals_fixed, **fit.internal_marginals_hyperpar}
    values = np.r_[truth["beta"], truth["theta"]]
    found = {key: float(m.cdf(value)) for (key, m), value in zip(marginals.items(), values, strict=True)}
    found["one area's effect"] = float(
        fit.marginals_random["id"][replicate % AREAS].cdf(truth["field"][replicate % AREAS])
    )
    found["one row's predictor"] = 1 - fit.exceedance(truth["eta"], scale="link").iloc[replicate % len(data)]
    if not np.isfinite([*found.values(), fit.mlik]).all():
        raise FloatingPointError("The fit gave a number that is not finite.")
    return found


def coverage(table: pd.DataFrame) -> pd.DataFrame:
    """The share of central intervals that cover the truth, and a Kolmogorov–Smirnov test of uniform ranks."""
    found = pd.DataFrame({f"{level:.0%}": ((table - 0.5).abs() < level / 2).mean() for level in LEVELS})
    return found.assign(uniform_p=[stats.kstest(table[key], "uniform").pvalue for key in table])


def main(count: int = 500) -> int:
    output, failed = ROOT / "validation" / "output", 0
    output.mkdir(exist_ok=True)
    for name, study in STUDIES.items():
        began = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InlaWarning)  # they are counted below
            results = fit_many([partial(ranks, name, i) for i in range(count)], progress=False)
        table = pd.DataFrame.from_dict(
            {i: row for i, row in enumerate(results) if not isinstance(row, Failure)}, orient="index"
        )
        table.to_csv(output / f"calibration_{study.family}.csv")
        warned = {i: caught[0] for i, caught in enumerate(results.warnings) if caught}
        print(
            f"\n{name}: {count} data sets, {len(results.failures)} failed, {len(warned)} warned, "
            f"{time.process_time() - began:.0f} CPU seconds"
        )
        for i, problem in {**warned, **results.failures}.items():
            print(f"  replicate {i}: {problem}")
        print(coverage(table).round(3).to_string(), flush=True)
        failed += len(results.failures)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
