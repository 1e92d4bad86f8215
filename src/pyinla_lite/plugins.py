"""What you need to add a family, a latent component or a prior of your own."""

from pyinla_lite.latent.base import COMPONENTS, Component
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations
from pyinla_lite.priors.base import PRIORS, Prior
from pyinla_lite.priors.hyper import Hyper

__all__ = ["COMPONENTS", "FAMILIES", "PRIORS", "Component", "Hyper", "Likelihood", "Observations", "Prior"]
