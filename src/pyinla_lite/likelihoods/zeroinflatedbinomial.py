"""The binomial family with extra zeros."""

from pyinla_lite.likelihoods.base import FAMILIES
from pyinla_lite.likelihoods.binomial import Binomial
from pyinla_lite.likelihoods.zeros import Hurdle, ZeroMixture, zero_probability


@FAMILIES.register("zeroinflatedbinomial0")
class HurdleBinomial(Hurdle):
    """0 with probability p, and otherwise a binomial count given that it is above 0."""

    parent = Binomial
    links = Binomial.links
    hypers = (zero_probability("binomial_0"),)


@FAMILIES.register("zeroinflatedbinomial1")
class ZeroInflatedBinomial(ZeroMixture):
    """0 with probability p, and otherwise a binomial count, which may be 0 too."""

    parent = Binomial
    links = Binomial.links
    hypers = (zero_probability("binomial_1"),)
