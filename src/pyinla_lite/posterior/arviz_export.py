"""Draws as ArviZ's container: `InferenceData` before its version 1, and a `DataTree` from then on."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import whole
from pyinla_lite.posterior.diagnostics import arviz
from pyinla_lite.posterior.draws import Draws, sample
from pyinla_lite.posterior.fit import Fit

if TYPE_CHECKING:
    from pyinla_lite.posterior.chains import Chains


def _labels(index: pd.Index) -> Array:
    """Coordinates must be distinct, so labels that are not give way to positions."""
    usable = index.is_unique and not isinstance(index, pd.MultiIndex)
    return np.asarray(index) if usable else np.arange(len(index))


def _export(draws: Draws, chains: int) -> Any:
    az, model = arviz(), draws._model
    used, missing = model.responses.used, np.isnan(model.responses.obs.y)
    rows, response = _labels(model.index), "y"
    coords, dims = {"row": rows[used], "new_row": rows[missing]}, {response: ["row"], "y_new": ["new_row"]}
    taken = {"chain", "draw", *coords, *dims}

    def distinct(name: str) -> str:
        name = name.replace("/", "|")  # a DataTree reads a slash as a path
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    def by_chain(table: pd.DataFrame | pd.Series) -> Array:
        return table.to_numpy().reshape(chains, len(table) // chains, *table.shape[1:])

    def typed(values: Array) -> Array:
        """ArviZ tells counts from measurements by their type."""
        counts = model.responses.likelihood.discrete and (np.abs(values) < 2**62).all()
        return values.astype(np.int64) if counts else values

    posterior = {distinct(str(name)): by_chain(column) for name, column in draws.fixed.items()}
    posterior |= {distinct(str(name)): by_chain(column) for name, column in draws.hyperpar.items()}
    for term, table in draws.random.items():
        name = distinct(term)
        dims[name] = [distinct(f"{name}_node")]
        posterior[name], coords[dims[name][0]] = by_chain(table), _labels(table.columns)
    groups = {
        "posterior": posterior,
        "log_likelihood": {response: by_chain(draws.log_likelihood.loc[:, used])},
        "observed_data": {response: typed(model.responses.obs.y[used])},
    }
    if model.follow_up is None:  # a Cox model has no hazard after follow-up, so it cannot draw new times
        groups["posterior_predictive"] = {response: typed(by_chain(draws.response.loc[:, used]))}
        if missing.any():
            groups["predictions"] = {"y_new": typed(by_chain(draws.response.loc[:, missing]))}
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, coords=coords, dims=dims, pred_dims=dims)
    return az.from_dict(groups, coords=coords, dims=dims, pred_dims=dims, pred_coords=coords)


def to_arviz(fit: Fit, draws: int = 1000, *, chains: int = 4, seed: Any = None) -> Any:
    """`fit.sample(chains * draws)` for ArviZ, with log-likelihoods, replicates and the observed response `y`.

    The draws are independent and are cut into chains only because ArviZ expects some, so their R-hat and
    effective sizes say nothing about the fit. `fit.check()` does.
    """
    count, chains = whole(draws, "draws"), whole(chains, "chains")
    arviz()
    return _export(sample(fit, count * chains, seed), chains)


def chains_to_arviz(chains: "Chains") -> Any:
    """The chains for ArviZ, with the groups of `fit.to_arviz()`."""
    return _export(chains.draws, chains.n_chains)
