"""`lincomb=`: named linear combinations of coefficients, nodes and rows of the predictor."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import number
from pyinla_lite.errors import InputError, shown, unknown

if TYPE_CHECKING:
    from pyinla_lite.model.build import Model

_EXAMPLE = "lincomb={'difference': {'x1': 1, 'x2': -1}}"


class Combinations(NamedTuple):
    """Combination j is row j of `matrix` times the latent vector, plus `constant[j]`."""

    names: list[str]
    matrix: sparse.csr_array
    constant: Array


def _named(given: Any) -> Mapping[Any, Any]:
    """Each combination's weights under its name. Those with no name are lc1, lc2 and so on."""
    if isinstance(given, pd.DataFrame):
        if not given.index.is_unique:
            raise InputError("The rows of lincomb must have distinct names.")
        given = given.fillna(0.0).to_dict("records" if isinstance(given.index, pd.RangeIndex) else "index")
    if isinstance(given, Mapping) and not all(isinstance(value, Mapping) for value in given.values()):
        given = [given]
    if isinstance(given, list | tuple):
        given = {f"lc{i + 1:0{len(str(len(given)))}}": weights for i, weights in enumerate(given)}
    if not isinstance(given, Mapping) or not all(isinstance(value, Mapping) for value in given.values()):
        raise InputError(f"lincomb must be a dict of dicts, a list of dicts or a table, such as {_EXAMPLE}.")
    return given


def _weights(given: Any, labels: pd.Index, owner: str, halves: bool = False) -> Array:
    """One weight for each label, from a dict or Series by label, or from a list by position (NaN is 0)."""
    if isinstance(given, Mapping | pd.Series):
        weights = np.zeros(len(labels))
        for label, value in given.items():
            places = labels.get_indexer_for([label])
            if places[0] < 0:
                raise unknown(f"label of {owner}", label, list(labels))
            if len(places) > 1 + halves:  # in a BYM term the first of the two is the total effect
                raise InputError(
                    f"{owner} has {shown(label)} {len(places)} times. Give its weights as a list."
                )
            weights[places.min()] += number(value, f"The weight of {shown(label)}")
        return weights
    try:
        weights = np.asarray(given, float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape not in [(len(labels),), (len(labels) // (1 + halves),)] or np.isinf(weights).any():
        raise InputError(
            f"{owner} needs a dict of weights by label, or a list of {len(labels)} finite numbers."
        )
    return np.r_[np.nan_to_num(weights), np.zeros(len(labels) - len(weights))]


def _combination(weights: Mapping[Any, Any], model: "Model") -> tuple[Array, float]:
    latent, terms = model.latent, [term.name for term in model.terms]
    vector, constant = np.zeros(latent.size), 0.0
    for key, value in weights.items():
        if key in model.fixed.names and (key not in terms or np.isscalar(value)):
            vector[latent.n_field + model.fixed.names.index(key)] += number(value, f"The weight of {key!r}")
        elif key in terms:
            term = model.terms[terms.index(key)]
            own = _weights(value, term.component.ids, f"f({key})", term.model in ("bym", "bym2"))
            is_output, where = model.location(term)
            if is_output:
                vector[: latent.n_field] += latent.unobserved.z[where].T @ own
            else:
                vector[where] += own
        elif key == "Predictor":
            own, used = _weights(value, model.index, "Predictor"), model.responses.used
            for design, part in ((latent.observed, own[used]), (latent.unobserved, own[~used])):
                padded = np.r_[part, np.zeros(len(design) - len(part))]
                vector += design.transposed(padded)
                constant += padded @ design.offset
        else:
            raise unknown("coefficient or term", key, [*model.fixed.names, *terms, "Predictor"])
    if not vector.any():
        raise InputError("All of its weights are 0.")
    return vector, constant


def combinations(model: "Model") -> Combinations:
    """Read and check the model's `lincomb`."""
    given = model.specification.lincomb
    named = {} if given is None else _named(given)
    rows, constants = [sparse.csr_array((0, model.latent.size))], []
    for name, weights in named.items():
        try:
            vector, constant = _combination(weights, model)
        except InputError as error:
            raise InputError(f"The linear combination {shown(name)} cannot be used. {error}") from None
        rows.append(sparse.csr_array(vector[None]))
        constants.append(constant)
    return Combinations([str(name) for name in named], sparse.vstack(rows, format="csr"), np.array(constants))
