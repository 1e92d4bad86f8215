"""The restricted coefficients from an unrestricted fit (Hanks, Schliep, Hooten and Hoeting 2015)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._threads import numerics
from pyinla_lite.confounding.variants import is_spatial
from pyinla_lite.errors import InputError, some, unknown
from pyinla_lite.model.build import Model
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.model.lincomb import Combinations
from pyinla_lite.model.random import term_name
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.lincomb import derived
from pyinla_lite.posterior.marginal import Marginal
from pyinla_lite.posterior.mixture import COLUMNS
from pyinla_lite.posterior.text import table_text


@dataclass(frozen=True)
class Projection:
    """The posterior of β*, laid out as a fit's coefficients are."""

    summary_fixed: pd.DataFrame
    marginals_fixed: Mapping[str, Marginal]

    def __repr__(self) -> str:
        return f"Coefficients with the field projected on the covariates:\n{table_text(self.summary_fixed)}"


def project(fit: Fit, terms: str | Sequence[str] | None = None) -> Projection:
    """The posterior of β* = β + (XᵀX)⁻¹XᵀZφ, which credits the covariates with all of φ that they can explain.

    φ is the f() terms named in `terms`; by default, those with a graph or coordinates. X and Z have the rows
    with a response.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"project takes the result of inla(), not {type(fit).__name__}.")
    model = fit._model
    names, weights = model.fixed.names, _weights(model, _term_names(model, terms))
    with numerics(fit._threads):
        wanted = Combinations(names, sparse.csr_array(weights.T), np.zeros(len(names)))
        mixture = derived(model.latent, fit._posterior, wanted)
        return Projection(
            pd.DataFrame(mixture.summary(collapse=False), names, COLUMNS),
            {name: mixture.marginal(i) for i, name in enumerate(names)},
        )


def _term_names(model: Model, terms: str | Sequence[str] | None) -> list[str]:
    known = [term.name for term in model.terms]
    if terms is None:
        placed = [term_name(call) for call in model.specification.formula.random if is_spatial(call)]
        terms = [term.name for term in model.terms if term.name in placed or term.graph is not None]
    names = [terms] if isinstance(terms, str) else list(terms)
    if not names:
        advice = f" Name one of {some(known)} in terms=." if known else ""
        raise InputError(f"The fit has no spatial field to project.{advice}")
    for name in names:
        if name not in known:
            raise unknown("term", name, known)
    if not set(model.fixed.names) - {INTERCEPT}:
        raise InputError("The fit has no covariates to project the field on.")
    return names


def _weights(model: Model, names: list[str]) -> Array:
    """The columns L with β* = Lᵀ(fields, β)."""
    used, latent = model.responses.used, model.latent
    x = model.fixed.matrix[used]
    if model.follow_up is not None and INTERCEPT not in model.fixed.names:
        x = x - x.mean(axis=0)  # the baseline hazard is the intercept
    length = np.linalg.norm(x, axis=0)
    vectors, roots, axes = np.linalg.svd(x / np.where(length > 0, length, 1.0), full_matrices=False)
    if len(roots) < x.shape[1] or roots[-1] < 1e-10:
        raise InputError(
            "The covariates are collinear, so the projection has no one answer. Drop the repeats."
        )
    least_squares = (vectors / roots) @ axes / length
    weights = np.eye(latent.size, x.shape[1], -latent.n_field)
    for term, nodes in zip(model.terms, latent.nodes, strict=False):
        if term.name in names:
            weights[nodes] = term.design[used].T @ least_squares
    return weights
