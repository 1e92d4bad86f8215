"""Warnings that only the finished fit can give."""

import numpy as np

from pyinla_lite.errors import some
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
        fit._caution(
            f"The data cannot identify {some(np.array(fixed.names, object)[swayed])} apart from the default prior, "
            f"a normal with sd {DEFAULT_PRECISION**-0.5:.0f}, which shapes the estimate. If the effect can be that "
            "large, rescale the columns or set control_fixed={'prec': ...}."
        )
    _warn_of_small_fields(fit)


def _warn_of_small_fields(fit: Fit) -> None:
    """A default PC prior suits a link scale. It shrinks a field away if a Gaussian response is far larger."""
    data = fit._model.latent.data
    if not data.likelihood.quadratic:
        return
    sd = float(data.obs.y.std())
    for term in fit._model.terms:
        for hyper, usual in zip(term.block.hypers, term.component.hypers, strict=False):
            default = not hyper.fixed and (hyper.prior_name, hyper.param) == (usual.prior_name, usual.param)
            if default and hyper.prior_name == "pc.prec" and sd > 3 * hyper.param[0]:
                fit._caution(
                    f"The default prior of f({term.name}) expects an sd below {hyper.param[0]:g}, but the response's "
                    f"is {sd:.3g}, so the term may be shrunk away. Rescale the response, or set "
                    f"hyper=list(prec=list(param=c({2 * sd:.0f}, 0.05)))."
                )
