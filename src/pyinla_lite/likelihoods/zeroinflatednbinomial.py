"""The negative binomial family with extra zeros."""

from pyinla_lite.likelihoods.base import FAMILIES
from pyinla_lite.likelihoods.nbinomial import NegativeBinomial, size_hyper
from pyinla_lite.likelihoods.zeros import Hurdle, ZeroMixture, zero_probability


@FAMILIES.register("zeroinflatednbinomial0")
class HurdleNegativeBinomial(Hurdle):
    """0 with probability p, and otherwise a negative binomial count given that it is above 0."""

    parent = NegativeBinomial
    hypers = (
        size_hyper("size for nbinomial_0 zero-inflated observations"),
        zero_probability("nbinomial_0"),
    )


@FAMILIES.register("zeroinflatednbinomial1")
class ZeroInflatedNegativeBinomial(ZeroMixture):
    """0 with probability p, and otherwise a negative binomial count, which may be 0 too."""

    parent = NegativeBinomial
    hypers = (
        size_hyper("size for nbinomial_1 zero-inflated observations"),
        zero_probability("nbinomial_1"),
    )
