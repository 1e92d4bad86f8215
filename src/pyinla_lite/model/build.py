"""From a formula, a table and options to a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, some, warn
from pyinla_lite.formula.terms import Formula
from pyinla_lite.likelihoods.base import Likelihood
from pyinla_lite.likelihoods.coxph import Cox
from pyinla_lite.model.baseline import baseline, hazard_options
from pyinla_lite.model.bounds import with_bounds
from pyinla_lite.model.deconfound import remedied_term
from pyinla_lite.model.design import Design
from pyinla_lite.model.fixed import FixedEffects, fixed_effects, linear_terms
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.model.latent_model import LatentModel, stacked
from pyinla_lite.model.propriety import proper
from pyinla_lite.model.random import Term, random_terms
from pyinla_lite.model.response import Responses, family, responses
from pyinla_lite.model.scope import MissingValues, Scope

_WIDEST_OFFSET = 25.0  # exposures differ by less than e²⁵


@dataclass(frozen=True)
class Specification:
    """What the user asked for, apart from the data and how to compute."""

    formula: Formula
    family: str
    E: Any = None
    Ntrials: Any = None
    scale: Any = None
    weights: Any = None
    offset: Any = None
    control_fixed: Any = None
    control_family: Any = None
    control_hazard: Any = None
    lincomb: Any = None
    trends: dict[str, Array] | None = None  # Spatial+: what to take from these columns of X, in every row
    omit_missing: bool = False
    backend: str = "auto"


@dataclass(frozen=True)
class Model:
    """A `LatentModel` with its names.

    The latent model's unobserved rows are the data rows with no likelihood, then the terms' `outputs`.
    """

    specification: Specification
    scope: Scope
    responses: Responses
    fixed: FixedEffects
    terms: list[Term]
    offset: Array
    latent: LatentModel
    notes: list[str]
    repairs: list[str]
    follow_up: FollowUp | None = None  # of a Cox model

    @property
    def index(self) -> pd.Index:
        """The labels of the data rows."""
        return self.scope.index

    def by_row(self, observed: Array, unobserved: Array | float = np.nan) -> Array:
        """Values for the observed and the other rows, along the last axis, put back in the data's order."""
        used = self.responses.used
        observed = observed[..., : used.sum()]  # pieces of follow-up, and bounds on nodes, come after
        if used.all():
            return observed
        values = np.empty((*observed.shape[:-1], len(used)))
        values[..., used] = observed
        values[..., ~used] = (
            unobserved[..., : (~used).sum()] if isinstance(unobserved, np.ndarray) else unobserved
        )
        return values

    def log_likelihood(self, eta: Array, theta: Array) -> Array:
        """Each used row's weighted term, from η at all the observed rows and the family's θ."""
        if self.follow_up is not None:
            return self.follow_up.log_likelihood(eta)
        return self.latent.data.log_density(eta, theta)[: self.responses.used.sum()]

    def location(self, term: Term) -> tuple[bool, slice]:
        """Where a term's summary comes from: (False, nodes of x) or (True, unobserved rows)."""
        start = int((~self.responses.used).sum())
        for other, nodes in zip(self.terms, self.latent.nodes, strict=False):
            outputs = other.component.outputs
            if other is term:
                return (False, nodes) if outputs is None else (True, slice(start, start + outputs.shape[0]))
            start += 0 if outputs is None else outputs.shape[0]
        raise KeyError(term.name)


def build(specification: Specification, scope: Scope) -> Model:
    """Check everything that can be checked, and assemble the model."""
    while True:
        try:
            model = _build(specification, scope)
            break
        except MissingValues as error:
            if not specification.omit_missing or error.rows is None or error.rows.all():
                raise
            scope.kept = scope.kept[~error.rows]
            scope.memory = {
                key: value for key, value in scope.memory.items() if not key.startswith("levels of ")
            }
    dropped = scope.data.index[np.setdiff1d(np.arange(len(scope.data)), scope.kept, assume_unique=True)]
    if len(dropped):
        model.notes.append(
            f"{len(dropped)} of {len(scope.data)} rows were dropped for missing values: {some(dropped)}."
        )
        warn(model.notes[-1])
    return model


def _offset(specification: Specification, scope: Scope, likelihood: Likelihood) -> Array:
    sources = [*specification.formula.offsets, *[specification.offset] * (specification.offset is not None)]
    if sources and specification.E is not None:
        warn(
            "Both E= and an offset are given, and both are applied. If they are one exposure, drop one of them."
        )
    try:
        offset = sum((scope.numbers(source, "offset") for source in sources), np.zeros(len(scope.kept)))
    except InputError as error:
        if "is infinite" in str(error) and "E" in likelihood.arguments:
            raise InputError(
                f"{error} If it is the log of an exposure, give that as E=, which may be 0."
            ) from None
        raise
    if likelihood.link.name == "log" and offset.min() >= 0 and np.ptp(offset) > _WIDEST_OFFSET:
        warn(
            f"The offset runs from {offset.min():.3g} to {offset.max():.3g}, and multiplies the mean by its "
            "exponential. If it is an exposure, take its log."
        )
    return offset


def _build(specification: Specification, scope: Scope) -> Model:
    formula, name = specification.formula, specification.family
    likelihood, family_hypers = family(name, specification.control_family)
    hazard = hazard_options(specification.control_hazard) if isinstance(likelihood, Cox) else None
    if hazard is None and specification.control_hazard:
        raise InputError("control_hazard applies only to family='coxph'.")
    arguments = {key: getattr(specification, key) for key in ("E", "Ntrials", "scale", "weights")}
    observed = responses(formula.response, scope, name, likelihood, arguments)
    linear = linear_terms(formula, scope)
    fixed = fixed_effects(formula, linear, scope, specification.control_fixed)
    for column, trend in (specification.trends or {}).items():
        fixed.matrix[:, fixed.names.index(column)] -= trend[scope.kept]
    offset = _offset(specification, scope, likelihood)
    calls = [call for call in formula.random if call not in linear]
    terms = random_terms(calls, scope, lambda call: remedied_term(call, scope, fixed, observed.used))
    blocks, designs = [term.block for term in terms], [term.design for term in terms]
    notes = [f"f({term.name}): {note}" for term in terms for note in term.component.notes]
    used, follow_up = observed.used, None
    if hazard is not None:
        follow_up, block, reported, fixed, remarks = baseline(
            hazard, specification.control_fixed, scope, observed, fixed, offset
        )
        terms, blocks, notes = terms + reported, [*blocks, block], notes + remarks
        designs.append(sparse.csr_array((len(used), block.size)))
    if not blocks and not fixed.names:
        raise InputError("The formula has no intercept and no terms, so there is nothing to fit.")

    z = sparse.hstack([sparse.csr_array((len(used), 0)), *designs], format="csr")
    seen = Design(z[used], fixed.matrix[used], offset[used])
    shown = stacked(
        [
            sparse.csr_array((0, b.size)) if b.component.outputs is None else b.component.outputs
            for b in blocks
        ]
    )
    unseen = Design(
        sparse.vstack([z[~used], shown], format="csr"),
        np.concatenate([fixed.matrix[~used], np.zeros((shown.shape[0], len(fixed.names)))]),
        np.r_[offset[~used], np.zeros(shown.shape[0])],
    )
    data, informative, repairs = observed.data(), seen, list[str]()
    side = likelihood.one_sided(data.obs)
    if follow_up is not None:
        seen, data = follow_up.expanded(seen)
        informative, side = seen.take(follow_up.rows), data.likelihood.one_sided(follow_up.pieces)
    fixed = proper(blocks, fixed, informative, side, repairs)
    seen, data = with_bounds(blocks, seen, data)
    latent = LatentModel(
        blocks, fixed.mean, fixed.precision, seen, unseen, data, family_hypers, specification.backend
    )
    latent.follow_up = follow_up
    if follow_up is not None and follow_up.by_rank and not terms:
        latent.default_strategy = "simplified.laplace"  # whose curvature is that of the partial likelihood
    return Model(specification, scope, observed, fixed, terms, offset, latent, notes, repairs, follow_up)
