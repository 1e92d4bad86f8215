"""Posterior probabilities of exceeding a threshold, such as P(relative risk > 1)."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, flag
from pyinla_lite._threads import chunks, numerics
from pyinla_lite.errors import InputError, unknown, warn
from pyinla_lite.likelihoods.links import LINKS, Link
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.mixture import Mixture


def _above(fit: Fit, field: str, start: int, cuts: Array) -> Array:
    """P(X > cut) for a run of marginals."""
    parts, weights, found = fit._parts(field), fit._posterior.weights, np.empty(len(cuts))
    for piece in chunks(len(cuts), max(64, 80_000 // len(parts))):
        mixture = Mixture.of(weights, parts, slice(start + piece.start, start + piece.stop))
        found[piece] = 1 - mixture.cdf(cuts[piece])
    return found.clip(0.0, 1.0)


def _cuts(threshold: Any, link: Link, labels: pd.Index) -> Array:
    """The thresholds on the scale of η, one for each label."""
    if threshold is None:
        return np.zeros(len(labels))
    if isinstance(threshold, pd.Series) and not threshold.index.equals(labels):
        raise InputError("A Series of thresholds must have the index of the result. Or pass a plain array.")
    try:
        values = np.broadcast_to(np.asarray(threshold, float), len(labels))
    except (TypeError, ValueError):
        raise InputError(
            f"The threshold must be one number or {len(labels)} of them, not {threshold!r:.60}. "
            "Name a term with term=."
        ) from None
    if not np.isfinite(values).all():
        raise InputError("The threshold must be finite.")
    cuts = link.forward(values)
    if not np.isfinite(cuts).all():
        raise InputError(
            f"The threshold {values[~np.isfinite(cuts)][0]:g} is outside the range of the inverse {link.name} "
            "link. If it is on the scale of the linear predictor, add scale='link'."
        )
    return cuts


def _of_term(fit: Fit, term: str, threshold: Any, link: Link) -> pd.Series:
    names = [found.name for found in fit._model.terms]
    if term not in names:
        raise unknown("term", term, names)
    if link.name not in ("identity", "log", "logit") and threshold is not None:
        raise InputError(f"Under the {link.name} link an effect is not a ratio. Use scale='link'.")
    ids = pd.Index(fit._model.terms[names.index(term)].component.ids, name="ID")
    field, where = fit._term_source(names.index(term))
    cuts = _cuts(threshold, link if link.name == "identity" else LINKS["log"], ids)
    return pd.Series(_above(fit, field, where.start, cuts), ids, name="exceedance")


def exceedance(
    fit: Fit,
    threshold: Any = None,
    term: str | None = None,
    *,
    scale: str = "response",
    offset: bool | None = None,
) -> pd.Series:
    """P(fitted value > threshold) for each data row, or P(effect > threshold) for each node of `term`.

    With `E=` the fitted value is the relative risk, so `fit.exceedance(1)` is P(relative risk > 1). Under a
    log or logit link a term's effect is the ratio eᵘ. `scale="link"` compares η or u itself. The threshold is
    one number or one for each result; by default it is where η or u is 0.

    In a model with an offset, `offset=False` leaves it out, which turns an expected count into a relative
    risk, and `offset=True` keeps it, as `summary_fitted_values` does.
    """
    model, on_response = fit._model, choice(scale, "scale", ("response", "link")) == "response"
    link = model.responses.likelihood.link if on_response else LINKS["identity"]
    with numerics(1):
        if term is not None:
            if offset is not None:
                raise InputError("offset= applies to rows. A term's effect has no offset.")
            return _of_term(fit, term, threshold, link)
        cuts, used = _cuts(threshold, link, model.index), model.responses.used
        if offset is None and model.offset.any():
            warn(
                "The offset was left out, so these probabilities are for the relative risk and not for the "
                "fitted value. Say which you mean with offset=False or offset=True."
            )
        if offset is None or not flag(offset, "offset"):
            cuts = cuts + model.offset
        parts = _above(fit, "predictor", 0, cuts[used]), _above(fit, "unobserved", 0, cuts[~used])
    return pd.Series(model.by_row(*parts), model.index, name="exceedance")
