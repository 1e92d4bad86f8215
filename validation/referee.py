"""The sampler as a referee, for a measure on which we and R-INLA disagree."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite import Fit
from pyinla_lite._threads import numerics


def sampled(fit: Fit, draws: int) -> Any:
    """A converged run of the sampler, with a fit's tables and criteria; None if it does not converge."""
    chains = fit.mcmc(draws, warmup=400, seed=0, progress=False)
    if not chains.converged:
        return None
    names = "summary_fixed", "internal_summary_hyperpar", "summary_random", "summary_linear_predictor"
    result = SimpleNamespace(family=fit.family, **{name: getattr(chains, name) for name in names})
    if fit.family == "coxph":
        return result
    model, latent = fit._model, fit._model.latent
    eta = chains.draws.linear_predictor.to_numpy()[:, model.responses.used]
    thetas = chains.parameters.iloc[:, len(model.fixed.names) :].to_numpy()
    thetas = thetas.reshape(chains.n_chains, draws, -1)[:, :: chains.thin].reshape(len(eta), -1)

    def log_likelihood(eta: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return latent.data.log_density(eta, latent.complete(theta)[: latent.n_family])

    with numerics(1):
        logs = np.array([log_likelihood(*draw) for draw in zip(eta, thetas, strict=True)])
        typical = thetas.mean(axis=0) if latent.data.likelihood.extra else fit._posterior.mode
        plug_in = log_likelihood(eta.mean(axis=0), typical).sum()
    mean, penalty = logs.sum(axis=1).mean(), logs.var(axis=0).sum()
    result.dic = SimpleNamespace(dic=2 * plug_in - 4 * mean, p_eff=2 * (plug_in - mean))
    result.waic = SimpleNamespace(
        waic=2 * penalty - 2 * special.logsumexp(logs, 0, 1 / len(logs)).sum(), p_eff=penalty
    )
    result.cpo = SimpleNamespace(log_cpo=model.by_row(-special.logsumexp(-logs, 0, 1 / len(logs))))
    return result


def as_reference(result: Any) -> dict[str, Any]:
    """Tables and criteria in the layout of a file of reference results."""

    def columns(table: pd.DataFrame) -> dict[str, Any]:
        return {name: table[name].to_numpy() for name in table}

    found: dict[str, Any] = {
        "fixed": columns(result.summary_fixed),
        "internal_hyperpar": columns(result.internal_summary_hyperpar),
        "random": {name: columns(table) for name, table in result.summary_random.items()},
    }
    if result.family != "coxph":
        found["linear_predictor"] = columns(result.summary_linear_predictor)
        found["cpo"] = {"cpo": list(np.exp(result.cpo.log_cpo))}
        found |= {"dic": result.dic.dic, "dic_p_eff": result.dic.p_eff}
        found |= {"waic": result.waic.waic, "waic_p_eff": result.waic.p_eff}
    return found
