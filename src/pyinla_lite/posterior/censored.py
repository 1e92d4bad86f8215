"""The PIT of a time that may be censored."""

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.lifetimes import INTERVAL, LEFT, RIGHT
from pyinla_lite.model.response import Responses


def censored_pit(responses: Responses, at_time: Array, log_cpo: Array) -> tuple[Array, Array, Array]:
    """The range of F(T) that each used row allows, and `at_time`, which is F at the row's own time."""
    event = responses.obs.extra["event"][responses.used]
    inside = np.exp(log_cpo / (1.0 if responses.weights is None else responses.weights[responses.used]))
    high = np.select([event == RIGHT, event == INTERVAL], [1.0, np.minimum(at_time + inside, 1.0)], at_time)
    return np.where(event == LEFT, 0.0, at_time), high, at_time
