"""`fit.mcmc()`: chains on the exact posterior, summarised like a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import flag, whole
from pyinla_lite._seeds import generator
from pyinla_lite._threads import numerics
from pyinla_lite.errors import ConvergenceWarning, warn
from pyinla_lite.inference.sampler import Length, Trace, run_chains
from pyinla_lite.model.build import Model
from pyinla_lite.posterior import diagnostics
from pyinla_lite.posterior.draws import Draws
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.lazy import ByName, Method
from pyinla_lite.posterior.mixture import COLUMNS

_STORED = 20_000_000  # numbers, above which draws of the field are thinned
_WATCHED = 40  # nodes of the field, and as many rows of the predictor, whose mixing is diagnosed
_RHAT, _EFFECTIVE = 1.02, 100  # the latter for each chain


def _half_sample_mode(ordered: Array) -> Array:
    """Each column's mode, by keeping the shortest half again and again (Bickel and Frühwirth 2006)."""
    while len(ordered) > 3:
        half = (len(ordered) + 1) // 2
        start = np.argmin(ordered[half - 1 :] - ordered[: len(ordered) - half + 1], axis=0)
        ordered = np.take_along_axis(ordered, start + np.arange(half)[:, None], 0)
    return ordered.mean(axis=0)


def summary_of(draws: pd.DataFrame) -> pd.DataFrame:
    """A fit's summary columns, with a row for each column of draws."""
    values = np.sort(draws.to_numpy(), axis=0)
    quantiles = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    table = [values.mean(axis=0), values.std(axis=0, ddof=1), *quantiles, _half_sample_mode(values)]
    return pd.DataFrame(np.transpose(table), draws.columns, COLUMNS)


def _evenly(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, _WATCHED)).astype(int)


class Chains:
    """The result of `fit.mcmc()`. It has a fit's summary tables, the `draws`, and their diagnostics.

    Hyperparameters are diagnosed on the internal scale. `draws` holds the chains one after another, and in a
    large model only every `thin`-th draw; coefficients and hyperparameters are summarised from all.
    """

    to_arviz = Method("posterior.arviz_export", "chains_to_arviz")
    plot_trace = Method("plots.traces", "trace")
    plot_autocorrelation = Method("plots.traces", "autocorrelation")

    def __init__(self, model: Model, traces: list[Trace], thin: int, rng: np.random.Generator) -> None:
        self._model = model
        self.family = model.specification.family
        self.thin = thin
        self.n_chains = len(traces)
        self._names = [*model.fixed.names, *(hyper.internal_name for hyper in model.latent.hypers)]
        self._values = np.array([np.hstack([trace.fixed, trace.theta]) for trace in traces])
        theta = np.concatenate([trace.theta[::thin] for trace in traces])
        self.draws = Draws(model, theta, np.concatenate([trace.x for trace in traces]), rng)
        self.acceptance = pd.DataFrame([trace.acceptance for trace in traces]).rename_axis("chain")

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Every draw of the coefficients and internal hyperparameters, indexed by chain and draw."""
        chains, draws, _ = self._values.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        return pd.DataFrame(np.concatenate(self._values), index, self._names)

    @cached_property
    def summary_fixed(self) -> pd.DataFrame:
        """The coefficients."""
        return summary_of(self.parameters.iloc[:, : len(self._model.fixed.names)])

    @cached_property
    def internal_summary_hyperpar(self) -> pd.DataFrame:
        """The free hyperparameters, on the internal scale."""
        return summary_of(self.parameters.iloc[:, len(self._model.fixed.names) :])

    @cached_property
    def summary_hyperpar(self) -> pd.DataFrame:
        """The free hyperparameters, on the user's scale."""
        natural = {
            h.name: h.natural(self.parameters[h.internal_name].to_numpy()) for h in self._model.latent.hypers
        }
        return summary_of(pd.DataFrame(natural, self.parameters.index, dtype=float))

    @cached_property
    def summary_random(self) -> Mapping[str, pd.DataFrame]:
        """For each f() term, one row for each node."""
        names = list(self.draws.random)
        return ByName("term", names, lambda i: summary_of(self.draws.random[names[i]]).reset_index())

    @cached_property
    def summary_linear_predictor(self) -> pd.DataFrame:
        """η for each data row, offset included."""
        return summary_of(self.draws.linear_predictor)

    @cached_property
    def summary_fitted_values(self) -> pd.DataFrame:
        """g⁻¹(η) for each data row."""
        return summary_of(self.draws.fitted_values)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, effective sizes and the mean's Monte Carlo error, for each coefficient and hyperparameter."""
        with numerics(1):
            return diagnostics.diagnose(self._values, self._names)

    @cached_property
    def field_diagnostics(self) -> pd.DataFrame:
        """The same for evenly spaced nodes of each term, and rows of the predictor."""
        tables = {**self.draws.random, "linear predictor": self.draws.linear_predictor}
        found = {}
        for name, table in tables.items():
            moving = np.flatnonzero(table.std() > 1e-9 * table.abs().mean())  # a constraint may pin a node
            watched = table.iloc[:, moving[_evenly(len(moving))]]
            values = watched.to_numpy().reshape(self.n_chains, len(table) // self.n_chains, -1)
            with numerics(1):
                found[name] = diagnostics.diagnose(values, [str(label) for label in watched.columns])
        return pd.concat(found)

    @cached_property
    def multivariate_rhat(self) -> float:
        """Brooks and Gelman's R-hat of the coefficients and hyperparameters together."""
        return diagnostics.multivariate_rhat(self._values)

    @cached_property
    def geweke(self) -> pd.DataFrame:
        """Geweke's z for each parameter and chain. About one in twenty lies beyond ±2 by chance."""
        with numerics(1):
            scores = [[diagnostics.geweke(chain) for chain in one] for one in np.moveaxis(self._values, 2, 0)]
        return pd.DataFrame(scores, self._names, pd.RangeIndex(self.n_chains, name="chain"))

    @cached_property
    def heidelberger_welch(self) -> pd.DataFrame:
        """Heidelberger and Welch's test of stationarity, and the mean's half-width, by parameter and chain."""
        index = pd.MultiIndex.from_product([self._names, range(self.n_chains)], names=["parameter", "chain"])
        with numerics(1):
            rows = [diagnostics.heidelberger_welch(c) for one in np.moveaxis(self._values, 2, 0) for c in one]
        return pd.DataFrame(rows, index)

    @cached_property
    def problems(self) -> list[str]:
        """Why `converged` is false."""
        nodes = self.field_diagnostics.groupby(level=0, sort=False).median()
        table, found = pd.concat([self.diagnostics, nodes]), []
        if not table.rhat.max() <= _RHAT:
            found.append(f"the chains disagree on {table.rhat.idxmax()!r} (R-hat {table.rhat.max():.3f})")
        sizes = self.diagnostics.ess_bulk if len(self.diagnostics) else nodes.ess_bulk
        if sizes.min() < _EFFECTIVE * self.n_chains:
            found.append(f"{sizes.idxmin()!r} has only {sizes.min():.0f} effective draws")
        return found

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.02, and every parameter has 100 effective draws a chain."""
        return not self.problems

    def __repr__(self) -> str:
        return f"<{self.n_chains} chains of {self._values.shape[1]} draws>"

    def __str__(self) -> str:
        verdict = "Converged." if self.converged else f"NOT CONVERGED: {'; '.join(self.problems)}."
        if not self._names:
            return f"{repr(self)[1:-1]}\n{verdict}"
        summaries = summary_of(self.parameters).drop(columns="mode").map("{:.4g}".format)
        checks = self.diagnostics.round({"rhat": 3}).astype({"ess_bulk": int, "ess_tail": int})
        stationary = self.heidelberger_welch.stationary
        lines = [
            repr(self)[1:-1],
            pd.concat([summaries, checks.drop(columns="mcse_mean")], axis=1).to_string(),
            f"Multivariate R-hat: {self.multivariate_rhat:.3f}",
            f"Geweke: {(self.geweke.abs() > 1.96).to_numpy().sum()} of {self.geweke.size} scores lie beyond ±1.96 "
            "(1 in 20 would by chance)",
            f"Heidelberger-Welch: {stationary.sum()} of {len(stationary)} traces are stationary",
            verdict,
        ]
        return "\n".join(lines)


def run(fit: Fit, draws: int, chains: int, warmup: int, seed: Any, progress: bool) -> Chains:
    """`mcmc`, without its warning."""
    draws, chains, warmup = whole(draws, "draws", 50), whole(chains, "chains", 2), whole(warmup, "warmup", 0)
    latent, rng, hidden = fit._model.latent, generator(seed), not flag(progress, "progress")
    diagnostics.arviz()
    from tqdm import tqdm

    thin = min(-(-chains * draws * max(latent.size, len(latent.data)) // _STORED), draws // 50)
    on_grid, total = fit.convergence.int_strategy == "grid", chains * (draws + warmup)
    with (
        numerics(fit._threads),
        tqdm(desc="sampling", total=total, delay=2, leave=False, disable=hidden) as bar,
    ):
        traces = run_chains(
            latent, fit._posterior, on_grid, Length(draws, warmup, thin), rng.spawn(chains), bar.update
        )
    return Chains(fit._model, traces, thin, rng)


def mcmc(
    fit: Fit,
    draws: int = 1000,
    *,
    chains: int = 4,
    warmup: int = 200,
    seed: Any = None,
    progress: bool = True,
) -> Chains:
    """Sample the exact posterior: `chains` chains, each of `draws` draws after `warmup` that tune it.

    The fit only guides the proposals, so its errors cost efficiency and do not bias the result. Needs ArviZ.
    """
    result = run(fit, draws, chains, warmup, seed, progress)
    if not result.converged:
        warn(
            f"The sampler has not converged: {'; '.join(result.problems)}. Ask for more draws.",
            ConvergenceWarning,
        )
    return result
