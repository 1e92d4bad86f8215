"""Warnings that only the finished fit can give."""

import numpy as np

from pyinla_lite.errors import some, warn
from pyinla_lite.model.fixed import DEFAULT_PRECISION
from pyinla_lite.posterior.fit import Fit


def warn_of_default_priors(fit: Fit) -> None:
    """Name the coefficients that the default prior, which is meant to be vague, has visibly moved or narrowed."""
    fixed = fit._model.fixed
    mean, variance = fit._fixed.cumulants()[:2]
    share = variance * DEFAULT_PRECISION  # of the posterior's precision
    pull = np.abs(mean - fixed.mean) * np.sqrt(variance) * DEFAULT_PRECISION  # in posterior sds
    swayed = (fixed.precision == DEFAULT_PRECISION) & ((share > 0.1) | (pull > 0.25))
    if swayed.any():
        fit._model.notes.append(
            f"The data cannot identify {some(np.array(fixed.names, object)[swayed])} apart from the default prior, "
            f"a normal with sd {DEFAULT_PRECISION**-0.5:.0f}, which shapes the estimate. If the effect can be that "
            "large, rescale the columns or set control_fixed={'prec': ...}."
        )
        warn(fit._model.notes[-1])
