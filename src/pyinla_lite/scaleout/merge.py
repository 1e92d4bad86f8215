"""What is kept of each part's fit, and how the parts are put together."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._threads import numerics
from pyinla_lite.errors import warn
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.posterior.criteria import Dic, Waic
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.mixture import COLUMNS
from pyinla_lite.posterior.text import table_text
from pyinla_lite.scaleout.tasks import Failure

_DISAGREEMENT = 0.001  # the tail probability of Cochran's Q below which the parts have no common coefficient


class MergedCpo(NamedTuple):
    """As in a fit's `cpo`, with each row's values from its own part."""

    cpo: Array
    log_cpo: Array
    pit: Array
    failure: Array


@dataclass(frozen=True)
class Part:
    """One part's results. `rows` are the positions in the data of the rows that it owns.

    `mean` and `covariance` are those of (level, slopes). The level is the intercept, plus the slopes times the
    own rows' mean covariates `centre`, plus the mean effect of the own areas; the data pin it down well.
    """

    rows: Array
    share: float  # of the fitted rows that are its own
    by_row: dict[str, Array]
    tables: dict[str, pd.DataFrame]
    random: dict[str, pd.DataFrame]
    effects: pd.DataFrame | None  # of its own areas, if the map's term adds one to each
    centre: Array
    mean: Array
    covariance: Array
    prior: tuple[Array, Array]  # the slopes' means and precisions
    converged: bool


def reduced(fit: Fit, own: Array, rows: Array, name: str, areas: pd.Index) -> Part:
    """Summarise a part's fit for the rows marked `own`, and its own `areas` in the term called `name`."""
    model, latent, posterior = fit._model, fit._model.latent, fit._posterior
    i = next(i for i, term in enumerate(model.terms) if term.name == name)
    term, slopes = model.terms[i], np.flatnonzero(np.array(model.fixed.names, object) != INTERCEPT)
    centre, effects = model.fixed.matrix[own].mean(axis=0), None
    columns = np.zeros((latent.size, 1 + len(slopes)))
    columns[latent.n_field :, 0] = centre
    columns[latent.n_field + slopes, 1 + np.arange(len(slopes))] = 1.0
    if not term.axes and (term.design.data == 1).all():  # a varying slope is no part of the level
        nodes = term.component.labels.get_indexer(areas)
        columns[latent.nodes[i].start + nodes, 0] = 1 / len(nodes)
        effects = fit.summary_random[name].iloc[nodes]
    means = np.array([point.latent.mean for point in posterior.points]) @ columns
    mean, central = posterior.weights @ means, posterior.heaviest
    with numerics(fit._threads):
        within = columns.T @ latent.gaussian(latent.given(central.theta), central.curvature).solve(columns)
    covariance = within + (means - mean).T * posterior.weights @ (means - mean)
    # One factorisation gives the correlations. The slopes' own sds are known over all of θ.
    stretch = np.r_[1.0, fit.summary_fixed["sd"].to_numpy()[slopes] / np.sqrt(covariance.diagonal()[1:])]
    by_row = {
        "linear_predictor": fit.summary_linear_predictor.to_numpy(),
        "fitted_values": fit.summary_fitted_values.to_numpy(),
        "dic": np.column_stack([fit.dic.local_dic, fit.dic.local_p_eff]),
        "waic": np.column_stack([fit.waic.local_waic, fit.waic.local_p_eff]),
        "cpo": np.column_stack([getattr(fit.cpo, field) for field in MergedCpo._fields]),
    }
    return Part(
        rows[own],
        float(own.mean()),
        {key: values[own] for key, values in by_row.items()},
        {"fixed": fit.summary_fixed, "hyperpar": fit.summary_hyperpar},
        dict(fit.summary_random),
        effects,
        centre[slopes],
        mean,
        covariance * np.outer(stretch, stretch),
        (model.fixed.mean[slopes], model.fixed.precision[slopes]),
        fit.convergence.converged,
    )


class PartitionedFit:
    """The result of `fit_partitioned`. Each row's summaries and criteria come from the part that owns its area.

    `partition` names each area's part. `failures` and `warnings` are by part.
    """

    def __init__(
        self,
        formula: str,
        index: pd.Index,
        term: str,
        partition: pd.Series,
        parts: dict[Hashable, Part],
        failures: dict[Hashable, Failure],
        warnings: dict[Hashable, list[Warning]],
        notes: list[str],
    ) -> None:
        self.formula, self.partition, self.failures, self.warnings = formula, partition, failures, warnings
        self._index, self._term, self._parts, self.notes = index, term, parts, notes
        self.converged = not failures and all(part.converged for part in parts.values())
        self._names = list(next(iter(parts.values())).tables["fixed"].index)
        self._pool()

    def _pool(self) -> None:
        """Multiply the parts' Gaussian likelihoods of the slopes, each to the power of its share of own rows."""
        parts = list(self._parts.values())
        (prior_mean, prior), spare = parts[0].prior, 1 - sum(part.share for part in parts)
        weights = [part.share * np.linalg.inv(part.covariance[1:, 1:]) for part in parts]
        self._covariance = np.linalg.inv(sum(weights) + spare * np.diag(prior))
        pull = sum(weight @ part.mean[1:] for weight, part in zip(weights, parts, strict=True))
        self._slopes = self._covariance @ (pull + spare * prior * prior_mean)
        scores = [(part.mean[1:] - self._slopes) ** 2 / part.covariance.diagonal()[1:] for part in parts]
        names = np.array([name for name in self._names if name != INTERCEPT], object)
        for name in names[special.chdtrc(max(len(parts) - 1, 1), sum(scores)) < _DISAGREEMENT]:
            self.notes.append(
                f"The parts disagree on {name!r}, so its pooled value hides much. See fixed_by_part."
            )
            warn(self.notes[-1])

    @cached_property
    def _intercept(self) -> tuple[float, float]:
        """The areas' mean level with the pooled slopes taken out, and its variance."""
        parts = list(self._parts.values())
        sizes = np.array([(self.partition == name).sum() for name in self._parts])
        shares = sizes / sizes.sum()
        centre = shares @ np.array([part.centre for part in parts])
        mean = shares @ [part.mean[0] for part in parts] - centre @ self._slopes
        return mean, shares**2 @ [
            part.covariance[0, 0] for part in parts
        ] + centre @ self._covariance @ centre

    @cached_property
    def summary_fixed(self) -> pd.DataFrame:
        """Normal summaries of the pooled slopes, and of the intercept averaged over the areas."""
        mean, variance = self._slopes, self._covariance.diagonal()
        if INTERCEPT in self._names:
            mean, variance = np.r_[self._intercept[0], mean], np.r_[self._intercept[1], variance]
        sd, z = np.sqrt(variance), special.ndtri(0.975)
        return pd.DataFrame(
            np.column_stack([mean, sd, mean - z * sd, mean, mean + z * sd, mean]), self._names, COLUMNS
        )

    @cached_property
    def summary_random(self) -> dict[str, pd.DataFrame]:
        """The map's effect for each area, moved from its part's intercept to the common one."""
        tables = []
        for name, part in self._parts.items():
            if part.effects is None:
                return {}
            common = self._intercept[0] if INTERCEPT in self._names else 0.0
            shift = part.mean[0] - part.centre @ self._slopes - common - part.effects["mean"].mean()
            tables.append(
                part.effects.assign(part=name, **{c: part.effects[c] + shift for c in COLUMNS if c != "sd"})
            )
        table = pd.concat(tables).set_index("ID").reindex(self.partition.index)
        return {self._term: table.rename_axis("ID").reset_index()}

    def _by_part(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, keys=list(self._parts), names=["part", None])

    @cached_property
    def fixed_by_part(self) -> pd.DataFrame:
        """Each part's own coefficients."""
        return self._by_part([part.tables["fixed"] for part in self._parts.values()])

    @cached_property
    def hyperpar_by_part(self) -> pd.DataFrame:
        """Each part's own hyperparameters."""
        return self._by_part([part.tables["hyperpar"] for part in self._parts.values()])

    @cached_property
    def random_by_part(self) -> dict[str, pd.DataFrame]:
        """Every f() term's table in each part, rings included, about that part's intercept."""
        parts = list(self._parts.values())
        return {name: self._by_part([part.random[name] for part in parts]) for name in parts[0].random}

    def _rows(self, key: str) -> Array:
        parts = list(self._parts.values())
        values = np.full((len(self._index), parts[0].by_row[key].shape[1]), np.nan)
        for part in parts:
            values[part.rows] = part.by_row[key]
        return values

    def _total(self, values: Array) -> Any:
        return np.nan if self.failures else float(np.nansum(values))

    @cached_property
    def summary_linear_predictor(self) -> pd.DataFrame:
        """η for each data row, offset included."""
        return pd.DataFrame(self._rows("linear_predictor"), self._index, COLUMNS)

    @cached_property
    def summary_fitted_values(self) -> pd.DataFrame:
        """g⁻¹(η) for each data row."""
        return pd.DataFrame(self._rows("fitted_values"), self._index, COLUMNS)

    @cached_property
    def dic(self) -> Dic:
        """The deviance information criterion, with each row counted once."""
        local, p_eff = self._rows("dic").T
        total, penalty = self._total(local), self._total(p_eff)
        return Dic(total, penalty, total - penalty, total - 2 * penalty, local, p_eff)

    @cached_property
    def waic(self) -> Waic:
        """The widely applicable information criterion, with each row counted once."""
        local, p_eff = self._rows("waic").T
        return Waic(self._total(local), self._total(p_eff), local, p_eff)

    @cached_property
    def cpo(self) -> MergedCpo:
        """Leave-one-out predictive densities and probabilities."""
        return MergedCpo(*self._rows("cpo").T)

    def __repr__(self) -> str:
        return f"<Fit of {self.formula!r} in {len(self._parts) + len(self.failures)} parts>"

    def __str__(self) -> str:
        parts = [
            repr(self)[1:-1] + ". NOT EVERY PART CONVERGED." * (not self.converged),
            f"Fixed effects, pooled:\n{table_text(self.summary_fixed)}",
            f"Deviance information criterion (DIC): {self.dic.dic:.2f}\n"
            f"Watanabe-Akaike information criterion (WAIC): {self.waic.waic:.2f}",
        ]
        return "\n\n".join(parts + ["\n- ".join(["Notes:", *self.notes])] * bool(self.notes))
