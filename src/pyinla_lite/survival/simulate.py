"""Simulated survival times with a spatial frailty."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import number
from pyinla_lite._seeds import generator
from pyinla_lite._threads import numerics
from pyinla_lite.errors import InputError, some
from pyinla_lite.inference.walls import positive_draw
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.model.functions import numeric
from pyinla_lite.spatial.correlation import Correlation
from pyinla_lite.spatial.inverse_correlation import Vecchia
from pyinla_lite.spatial.sites import as_coordinates, distinct, separation
from pyinla_lite.survival._checks import above_zero

_DENSE_SITES = 3000


def simulate_field(
    coords: Any,
    model: str = "exponential",
    *,
    sigma: float = 1.0,
    range: float = 1.0,
    delta: float = 0.0,
    nu: float | None = None,
    seed: Any = None,
) -> Array:
    """One draw of the field that `f(space, model=model, coords=coords)` fits, with one value for each row.

    With `delta` it is the skew field λW + √(1 − λ²)Z, whose mean is not 0. Distances are Euclidean. Above
    3,000 distinct sites the draw is from Vecchia's approximation, and cannot be skew.
    """
    correlation, rng = Correlation.named(model, nu), generator(seed)
    sigma, range, delta = number(sigma, "sigma", 0.0), above_zero(range, "range"), number(delta, "delta")
    sites, placement = distinct(as_coordinates(coords))
    n = len(sites)
    if not sigma:
        return np.zeros(len(placement))
    if delta and n > _DENSE_SITES:
        raise InputError(f"A skew field can be drawn at up to {_DENSE_SITES:,} sites, not {n:,}.")
    with numerics(1):
        if n > _DENSE_SITES:
            inverse = Vecchia(sites, correlation, False, 30)
            pattern = Pattern(n, inverse.rows, inverse.cols)
            factor = pattern.factorise(pattern.assemble(inverse(np.log(range)).values))
            return sigma * factor.correlate(rng.standard_normal(n))[placement]
        matrix = correlation(separation(sites[:, None], sites) / range)
        matrix.flat[:: n + 1] += correlation.nugget
        root = np.linalg.cholesky(matrix)
        field = root @ rng.standard_normal(n)
        if delta:
            field = (delta * positive_draw(matrix, root, rng) + field) / np.hypot(1.0, delta)
    return sigma * field[placement]


def _covariates(covariates: Any, beta: Any, n: int) -> tuple[pd.DataFrame, Array]:
    """The covariates as a table, and xᵀβ."""
    try:
        if isinstance(covariates, np.ndarray | list):
            matrix = np.reshape(covariates, (len(covariates), -1))
            names = ["x"] if matrix.shape[1] == 1 else [f"x{j + 1}" for j in range(matrix.shape[1])]
            covariates = pd.DataFrame(matrix, columns=names)
        table = pd.DataFrame(index=range(n)) if covariates is None else pd.DataFrame(covariates)
    except (TypeError, ValueError) as error:
        raise InputError(f"covariates must be a table, a dict of columns or an array. ({error})") from None
    beta = np.ravel(numeric(beta))
    if table.shape != (n, len(beta)):
        raise InputError(
            f"covariates must have one row for each of the {n} rows of coords and one column for each of "
            f"beta's {len(beta)} values, but its shape is {table.shape}."
        )
    effect = sum((b * numeric(table[name]) for b, name in zip(beta, table, strict=True)), np.zeros(n))
    if not np.isfinite(effect).all():
        raise InputError("covariates or beta has a missing or infinite value.")
    return table, effect


def _log_follow_up(log_time: Array, share: float) -> float:
    """log c, such that censoring times from U(0, c) are expected to cut this share of the times short."""
    from scipy.optimize import brentq

    def excess(log_c: float) -> float:
        return float(np.exp(np.minimum(log_time - log_c, 0.0)).mean()) - share

    return brentq(excess, log_time.min(), log_time.max() + 1 - np.log(share))


def simulate(
    coords: Any,
    covariates: Any = None,
    beta: Any = (),
    *,
    model: str = "exponential",
    sigma: float = 1.0,
    range: float = 1.0,
    delta: float = 0.0,
    nu: float | None = None,
    shape: float = 1.0,
    rate: float = 1.0,
    censoring: float = 0.0,
    follow_up: float | None = None,
    seed: Any = None,
) -> pd.DataFrame:
    """One subject for each row of `coords`, with the hazard rate · shape · t^(shape − 1) · exp(xᵀβ + frailty).

    The frailty is drawn by `simulate_field`; `sigma=0` leaves it out. Censoring times are U(0, c), with c
    either `follow_up` or the value that is expected to censor the share `censoring` of these subjects.
    The columns are time, event, the covariates, the coordinates (sx, sy) and frailty.
    """
    coords, rng = as_coordinates(coords), generator(seed)
    table, effect = _covariates(covariates, beta, len(coords))
    shape, rate, share = (
        above_zero(shape, "shape"),
        above_zero(rate, "rate"),
        number(censoring, "censoring", 0.0),
    )
    if share >= 1:
        raise InputError(f"censoring is a share, so it must be below 1, not {share:g}.")
    if share and follow_up is not None:
        raise InputError("Give either censoring or follow_up, since each settles the other.")
    log_end = np.inf if follow_up is None else np.log(above_zero(follow_up, "follow_up"))
    places = dict(zip(("sx", "sy", "sz"), coords.T, strict=False))
    if taken := [name for name in ("time", "event", *places, "frailty") if name in table]:
        raise InputError(
            f"Rename the covariates {some(taken)}, because the result has such columns of its own."
        )

    frailty = simulate_field(coords, model, sigma=sigma, range=range, delta=delta, nu=nu, seed=rng)
    log_time = (np.log(rng.standard_exponential(len(coords)) / rate) - effect - frailty) / shape
    log_end = _log_follow_up(log_time, share) if share else log_end
    log_censored = log_end + np.log1p(-rng.random(len(coords)))
    log_seen = np.minimum(log_time, log_censored)
    if np.abs(log_seen).max() > 700:
        raise InputError("Some times lie beyond e^±700, which a float cannot hold. Use smaller effects.")
    outcome = pd.DataFrame({"time": np.exp(log_seen), "event": 1 * (log_time <= log_censored)}, table.index)
    return outcome.assign(**{str(name): table[name].to_numpy() for name in table}, **places, frailty=frailty)
