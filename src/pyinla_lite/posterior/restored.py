"""From the content of a saved file back to a fit.

Tables and criteria are the saved ones. The model is built again from the inputs, and must agree with the saved
points of θ. If a later release lays its nodes out otherwise, the points are worked out again at the same θ.
"""

from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from pyinla_lite._cached import cached_property
from pyinla_lite._threads import available_cores, numerics
from pyinla_lite.errors import InlaError, InputError, noting, warn
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.inference.conditional import Conditional, Moments
from pyinla_lite.inference.explorer import Density
from pyinla_lite.inference.record import Convergence
from pyinla_lite.inference.run import Approximation, Settings
from pyinla_lite.inference.strategies import STRATEGIES
from pyinla_lite.model.build import Model, Specification, build
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.model.scope import Scope
from pyinla_lite.posterior.aic import Aic
from pyinla_lite.posterior.criteria import Dic, Waic, family_theta
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.lazy import ByName
from pyinla_lite.posterior.pit import Cpo

ARGUMENTS = (
    *("E", "Ntrials", "scale", "weights", "offset", "lincomb", "trends", "omit_missing"),
    *("control_fixed", "control_family", "control_hazard"),
)
TABLES = (
    *("summary_fixed", "summary_hyperpar", "internal_summary_hyperpar", "summary_lincomb_derived"),
    *("summary_linear_predictor", "summary_fitted_values"),
)
MOMENTS = ("latent", "predictor", "unobserved")


def _made(kind: Any, saved: dict[str, Any]) -> Any:
    return kind(**{field.name: saved[field.name] for field in fields(kind) if field.name in saved})


class Restored(Fit):
    """A loaded fit. It reports the numbers that were saved, whatever release reads them."""

    def _keep(self, results: dict[str, Any]) -> None:
        self._results, saved = results, results["cpo"]
        cpo = Cpo(saved["log_cpo"], saved["failure"], partial(tuple, saved["pit"]))
        cpo.refitted, cpo._exact = saved["refitted"], saved["pit"].copy()
        self._criteria = _made(Dic, results["dic"]), _made(Waic, results["waic"])
        vars(self).update({name: results["tables"][name] for name in TABLES})
        vars(self).update(mlik=float(results["mlik"]), _leave_one_out=cpo)
        vars(self).update({"aic": _made(Aic, results["aic"])} if results["aic"] else {})

    def _remind(self, subject: str) -> None:
        for note in self._results["notes"]:
            if note.startswith(subject):
                warn(note)

    @cached_property
    def summary_random(self) -> Any:
        tables = self._results["random"]
        return ByName("term", list(tables), list(tables.values()).__getitem__)

    @cached_property
    def dic(self) -> Dic:
        self._remind("DIC")
        return self._criteria[0]

    @cached_property
    def waic(self) -> Waic:
        self._remind("WAIC")
        return self._criteria[1]


class TablesOnly(Restored):
    """A loaded fit whose model cannot be built here, for the `reason` given."""

    def __init__(self, inputs: dict[str, Any], convergence: Convergence, reason: str) -> None:
        self._formula, self._family = inputs["formula"], inputs["family"]
        self.convergence, self.reason, self._threads = convergence, reason, 1

    def __getattr__(self, name: str) -> Any:
        if name in ("_model", "_posterior", "_settings"):
            raise InputError(f"This fit was loaded with only its tables and criteria. {self.reason}")
        raise AttributeError(name)

    formula = property(lambda self: self._formula)
    family = property(lambda self: self._family)

    @cached_property
    def cpo(self) -> Cpo:
        if (self._leave_one_out.failure > 0).any():
            warn("CPO and PIT are unreliable in the rows where cpo.failure is 1.")
        return self._leave_one_out

    def __str__(self) -> str:
        return str(self._results["text"])

    def __repr__(self) -> str:
        return f"<Tables of a fit of {self.formula!r}, family {self.family!r}>"


def checks(model: LatentModel, posterior: Approximation) -> dict[str, float]:
    """The log prior kernel and log-likelihood at the heaviest point's mean, which pin down the model."""
    point = posterior.heaviest
    with numerics(1):
        eta, theta = model.predictor(point.latent.mean), family_theta(model, point.theta)
        return {
            "field": float(model.pull(model.given(point.theta), point.latent.mean)[0]),
            "likelihood": float(model.data.log_density(eta, theta).sum()),
        }


def _model(inputs: dict[str, Any], notes: list[str]) -> Model:
    arguments = {name: inputs["arguments"][name] for name in ARGUMENTS}
    scope = Scope(inputs["data"], inputs["env"])
    scope.graphs.update(inputs["graphs"])
    scope.returned, scope.sealed = inputs["returned"], True
    model = build(Specification(parse_formula(inputs["formula"]), inputs["family"], **arguments), scope)
    model.notes[:] = notes
    return model


def _point(saved: dict[str, Any]) -> Conditional:
    moments = {name: Moments(*saved[name]) for name in MOMENTS}
    finer = saved["reported"] and {name: Moments(*saved["reported"][name]) for name in MOMENTS}
    return _made(Conditional, {**saved, **moments, "reported": finer, "steps": 0})


def _suits(model: LatentModel, posterior: Approximation, saved: dict[str, float]) -> bool:
    """Whether these points are the model's. Compiled code trusts the shapes, so each is checked."""
    n = len(model.observed)
    for point in posterior.points:
        sized: list[tuple[int, Any]] = [
            (n, point.curvature),
            (n, point.slope),
            *[(n, point.own_skewness)] * (point.own_skewness is not None),
        ]
        for source in (vars(point), point.reported or vars(point)):
            for name, size in zip(MOMENTS, (model.size, n, len(model.unobserved)), strict=True):
                sized += [(size, values) for values in source[name]]
        if any(np.shape(values) != (size,) for size, values in sized):
            return False
    point, found = posterior.points[0], checks(model, posterior)
    gap = np.abs(model.predictor(point.latent.mean) - point.predictor.mean)
    return bool((gap < 1e-6 + 1e-3 * np.sqrt(point.predictor.variance)).all()) and all(
        np.isclose(found[name], saved[name], rtol=1e-7, atol=1e-4) for name in found
    )


def _whole(content: dict[str, Any], posterior: Approximation, convergence: Convergence) -> Restored:
    inputs, results, saved = content["inputs"], content["results"], content["posterior"]
    threads = max(1, min(inputs["num_threads"], available_cores()))
    with numerics(threads), noting([], quietly=True):
        model = _model(inputs, results["notes"])
        names = model.fixed.names, [hyper.internal_name for hyper in model.latent.hypers]
        if names != (list(results["tables"]["summary_fixed"].index), saved["hyperparameters"]):
            raise InputError("Its inputs now give other coefficients or hyperparameters.")
        fit = Restored(model, posterior, _made(Settings, inputs["control_inla"]), convergence, threads)
        if _suits(model.latent, posterior, saved["checks"]):
            return fit
        strategy = STRATEGIES[convergence.strategy]
        posterior.points = [strategy(model.latent, point.theta, None, False) for point in posterior.points]
        for name in ("summary_fixed", "summary_linear_predictor"):
            before, now = (
                table[["mean", "sd"]].to_numpy() for table in (results["tables"][name], getattr(fit, name))
            )
            if before.shape != now.shape or not (np.abs(now - before) <= 0.05 * before[:, 1:] + 1e-9).all():
                raise InputError("Its inputs no longer give its results. Was an array changed after the fit?")
    posterior.log_evidence = results["mlik"] - model.latent.constant
    return fit


def restore(content: dict[str, Any]) -> Fit:
    """The whole fit if its model can be built again, and otherwise its tables."""
    saved, convergence = content["posterior"], _made(Convergence, content["results"]["convergence"])
    points, marginals = list(map(_point, saved["points"])), [Density(*pair) for pair in saved["marginals"]]
    posterior = _made(Approximation, {**saved, "points": points, "marginals": marginals})
    try:
        fit = _whole(content, posterior, convergence)
    except InlaError as error:
        fit = TablesOnly(content["inputs"], convergence, f"Its model cannot be built again: {error}")
    fit._keep(content["results"])
    fit.first_stage = {name: restore(stage) for name, stage in content["first_stage"].items()}
    return fit
