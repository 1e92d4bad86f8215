"""The Poisson family with extra zeros."""

from pyinla_lite.likelihoods.base import FAMILIES
from pyinla_lite.likelihoods.poisson import Poisson
from pyinla_lite.likelihoods.zeros import Hurdle, ZeroMixture, zero_probability


@FAMILIES.register("zeroinflatedpoisson0")
class HurdlePoisson(Hurdle):
    """0 with probability p, and otherwise a Poisson count given that it is above 0."""

    parent = Poisson
    hypers = (zero_probability("poisson_0"),)


@FAMILIES.register("zeroinflatedpoisson1")
class ZeroInflatedPoisson(ZeroMixture):
    """0 with probability p, and otherwise a Poisson count, which may be 0 too."""

    parent = Poisson
    hypers = (zero_probability("poisson_1"),)
