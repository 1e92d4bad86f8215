"""The result of `inla()`. Tables and criteria are computed when they are first read."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._threads import numerics
from pyinla_lite.errors import noting, warn
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.inference.record import Convergence
from pyinla_lite.inference.run import Approximation, Settings
from pyinla_lite.likelihoods.links import LINKS, Link
from pyinla_lite.model.build import Model
from pyinla_lite.model.lincomb import combinations
from pyinla_lite.posterior import criteria
from pyinla_lite.posterior.aic import Aic, maximise
from pyinla_lite.posterior.lazy import ByName, ByPosition, Method
from pyinla_lite.posterior.leave_out import leave_one_out, warn_of_failures
from pyinla_lite.posterior.lincomb import derived
from pyinla_lite.posterior.marginal import Marginal
from pyinla_lite.posterior.mixture import COLUMNS, Mixture, summarise
from pyinla_lite.posterior.pit import Cpo
from pyinla_lite.posterior.subjects import BySubject
from pyinla_lite.posterior.text import describe


def marginal_table(marginals: Mapping[str, Marginal]) -> pd.DataFrame:
    """One summary row for each marginal."""
    rows = [[m.mean(), m.std(), *m.ppf([0.025, 0.5, 0.975]), m.mode()] for m in marginals.values()]
    return pd.DataFrame(np.reshape(rows, (-1, len(COLUMNS))), list(marginals), COLUMNS)


class Fit:
    """A fitted model. `print(fit)` gives R-INLA's summary."""

    sample = Method("posterior.draws", "sample")
    exceedance = Method("posterior.exceedance", "exceedance")
    mcmc = Method("posterior.chains", "mcmc")
    check = Method("posterior.check", "check")
    to_arviz = Method("posterior.arviz_export", "to_arviz")
    intervals = Method("posterior.intervals", "intervals")
    refit_cpo = Method("posterior.leave_out", "refit_cpo")
    group_cv = Method("posterior.validation", "group_cv")
    kfold = Method("posterior.validation", "kfold")
    holdout = Method("posterior.validation", "holdout")
    predict = Method("posterior.prediction", "predict")
    save = Method("posterior.storage", "save")
    report = Method("report.page", "report")
    _repr_html_ = Method("report.notebook", "display")

    def __init__(
        self,
        model: Model,
        posterior: Approximation,
        settings: Settings,
        convergence: Convergence,
        threads: int,
    ) -> None:
        self._model, self._posterior, self._settings, self._threads = model, posterior, settings, threads
        self.convergence = convergence
        self.first_stage: dict[str, Fit] = {}  # under Spatial+, the fit of each covariate

    def __getstate__(self) -> dict[str, Any]:
        # Lazy look-ups hold closures, which cannot be sent to another process. They are made again when read.
        return {key: value for key, value in vars(self).items() if not isinstance(value, ByName | ByPosition)}

    def _twin(self) -> "Fit":
        """What a lazy result holds on to. Holding the fit itself would make a cycle, and keep its memory."""
        return copy(self)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._model.specification.formula.text

    @property
    def family(self) -> str:
        """The family's name."""
        return self._model.specification.family

    def _parts(self, field: str) -> list[Moments]:
        return [(point.reported or vars(point))[field] for point in self._posterior.points]

    def _summarise(self, field: str, which: slice = slice(None), link: Link = LINKS["identity"]) -> Array:
        with numerics(self._threads):
            return summarise(self._posterior.weights, self._parts(field), which, link)

    def _marginal(self, field: str, position: int) -> Marginal:
        return Mixture.of(self._posterior.weights, self._parts(field), np.array([position])).marginal(0)

    def _term_source(self, i: int) -> tuple[str, slice]:
        is_output, where = self._model.location(self._model.terms[i])
        return "unobserved" if is_output else "latent", where

    def _term_table(self, i: int) -> pd.DataFrame:
        frame = pd.DataFrame(self._summarise(*self._term_source(i)), columns=COLUMNS)
        frame.insert(0, "ID", np.asarray(self._model.terms[i].component.ids))
        for role, levels in self._model.terms[i].levels.items():
            frame[role] = np.asarray(levels)
        return frame

    def _term_marginals(self, i: int) -> ByPosition[Marginal]:
        field, where = self._term_source(i)
        return ByPosition(where.stop - where.start, lambda k: self._marginal(field, where.start + k))

    def _row_table(self, link: Link) -> pd.DataFrame:
        missing = slice(int((~self._model.responses.used).sum()))
        parts = self._summarise("predictor", link=link).T, self._summarise("unobserved", missing, link).T
        return pd.DataFrame(self._model.by_row(*parts).T, self._model.index, COLUMNS)

    @cached_property
    def _fixed(self) -> Mixture:
        return Mixture.of(
            self._posterior.weights, self._parts("latent"), slice(self._model.latent.n_field, None)
        )

    @cached_property
    def summary_fixed(self) -> pd.DataFrame:
        """The coefficients."""
        with numerics(1):
            return pd.DataFrame(self._fixed.summary(collapse=False), self._model.fixed.names, COLUMNS)

    @cached_property
    def summary_hyperpar(self) -> pd.DataFrame:
        """The free hyperparameters, on the user's scale."""
        return marginal_table(self.marginals_hyperpar)

    @cached_property
    def internal_summary_hyperpar(self) -> pd.DataFrame:
        """The free hyperparameters, on the internal scale."""
        return marginal_table(self.internal_marginals_hyperpar)

    @cached_property
    def summary_linear_predictor(self) -> pd.DataFrame:
        """η for each data row, offset included."""
        return self._row_table(LINKS["identity"])

    @cached_property
    def summary_fitted_values(self) -> pd.DataFrame:
        """g⁻¹(η) for each data row: a rate per unit of E, or a probability per trial."""
        return self._row_table(self._model.responses.likelihood.link)

    @cached_property
    def summary_random(self) -> Mapping[str, pd.DataFrame]:
        """For each f() term, one row for each node. A term with groups, replicates or times gains a column for each."""
        return ByName("term", [term.name for term in self._model.terms], self._twin()._term_table)

    @cached_property
    def marginals_fixed(self) -> Mapping[str, Marginal]:
        """Each coefficient's marginal."""
        return ByName("coefficient", self._model.fixed.names, self._fixed.marginal)

    @cached_property
    def internal_marginals_hyperpar(self) -> Mapping[str, Marginal]:
        """Each free hyperparameter's marginal, on the internal scale."""
        pairs = zip(self._model.latent.hypers, self._posterior.marginals, strict=True)
        return {hyper.internal_name: Marginal(*density) for hyper, density in pairs}

    @cached_property
    def marginals_hyperpar(self) -> Mapping[str, Marginal]:
        """Each free hyperparameter's marginal, on the user's scale."""
        hypers, internal = self._model.latent.hypers, list(self.internal_marginals_hyperpar.values())
        return ByName(
            "hyperparameter", [h.name for h in hypers], lambda i: internal[i].transform(hypers[i].natural)
        )

    @cached_property
    def marginals_random(self) -> Mapping[str, Sequence[Marginal]]:
        """For each f() term, the marginal of each row of its summary."""
        return ByName("term", [term.name for term in self._model.terms], self._twin()._term_marginals)

    @cached_property
    def marginals_linear_predictor(self) -> Sequence[Marginal]:
        """The marginal of each row of `summary_linear_predictor`, by position."""
        used, twin = self._model.responses.used, self._twin()
        place = np.where(used, np.cumsum(used), np.cumsum(~used)) - 1
        return ByPosition(
            len(used), lambda i: twin._marginal("predictor" if used[i] else "unobserved", place[i])
        )

    @cached_property
    def marginals_fitted_values(self) -> Sequence[Marginal]:
        """The marginal of each row of `summary_fitted_values`, by position."""
        eta, link = self.marginals_linear_predictor, self._model.responses.likelihood.link
        return ByPosition(len(eta), lambda i: eta[i].transform(link.inverse))

    @cached_property
    def _lincomb(self) -> tuple[list[str], Mixture]:
        wanted = combinations(self._model)
        with numerics(self._threads):
            return wanted.names, derived(self._model.latent, self._posterior, wanted)

    @cached_property
    def summary_lincomb_derived(self) -> pd.DataFrame:
        """The linear combinations that `lincomb=` asked for."""
        names, mixture = self._lincomb
        with numerics(1):
            return pd.DataFrame(mixture.summary(collapse=False), names, COLUMNS)

    @cached_property
    def marginals_lincomb_derived(self) -> Mapping[str, Marginal]:
        """Each linear combination's marginal."""
        return ByName("linear combination", self._lincomb[0], self._lincomb[1].marginal)

    @cached_property
    def mlik(self) -> float:
        """log p(y), with every constant. A flat direction of the prior counts as density 1."""
        with numerics(self._threads):
            return self._posterior.log_evidence + self._model.latent.constant

    @cached_property
    def _by_subject(self) -> tuple[criteria.Pointwise, Array] | None:
        """A Cox model's criteria and PIT, which join up each subject's pieces."""
        if self._model.follow_up is None:
            return None
        with numerics(self._threads):
            return BySubject(self._model.latent, self._model.follow_up, self._posterior).criteria()

    @cached_property
    def aic(self) -> Aic:
        """Akaike's information criterion, for coxph's partial likelihood with any frailty integrated out."""
        with numerics(self._threads):
            return maximise(self._model, self._posterior)

    @cached_property
    def _pointwise(self) -> criteria.Pointwise:
        if self._by_subject:
            return self._by_subject[0]
        with numerics(self._threads):
            rows = criteria.pointwise(self._model.latent, self._posterior)
        return criteria.Pointwise(*(values[: self._model.responses.used.sum()] for values in rows))

    def _caution(self, message: str) -> None:
        with noting(self._model.notes):
            warn(message)

    @cached_property
    def dic(self) -> criteria.Dic:
        """The deviance information criterion."""
        mean, plug_in = -2 * self._pointwise.mean_log, -2 * self._pointwise.plug_in
        p_eff, by_row = float(mean.sum() - plug_in.sum()), self._model.by_row
        if p_eff < 0:
            self._caution(
                f"DIC's effective number of parameters is negative ({p_eff:.1f}). "
                "Use the log score from fit.cpo instead."
            )
        totals = float(mean.sum()) + p_eff, p_eff, float(mean.sum()), float(plug_in.sum())
        return criteria.Dic(*totals, by_row(2 * mean - plug_in), by_row(mean - plug_in))

    @cached_property
    def waic(self) -> criteria.Waic:
        """The widely applicable information criterion."""
        rows = self._pointwise
        local = -2 * (rows.log_mean - rows.variance_log)
        # WAIC estimates −2 Σ log CPO. It has failed if it misses that by much of its own penalty.
        gap = -2 * rows.log_cpo.sum() - local.sum()
        if abs(gap) > max(10.0, 0.5 * rows.variance_log.sum()):
            self._caution(
                f"WAIC is unreliable here: single rows have so much influence that it is {gap:.0f} from the "
                "leave-one-out deviance that it estimates. Compare models by the log score from fit.cpo instead."
            )
        by_row = self._model.by_row
        return criteria.Waic(
            float(local.sum()), float(rows.variance_log.sum()), by_row(local), by_row(rows.variance_log)
        )

    @cached_property
    def _leave_one_out(self) -> Cpo:
        return leave_one_out(self)

    @cached_property
    def cpo(self) -> Cpo:
        """Leave-one-out predictive densities and probabilities."""
        return warn_of_failures(self, self._leave_one_out)

    def __str__(self) -> str:
        return describe(self)

    def __repr__(self) -> str:
        return f"<Fit of {self.formula!r}, family {self.family!r}, {len(self._model.index)} rows>"
