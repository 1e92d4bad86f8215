"""Bounds on latent nodes, as extra likelihood rows after those of the data."""

import numpy as np
from scipy import sparse

from pyinla_lite.errors import InputError
from pyinla_lite.model.block import Block
from pyinla_lite.model.data import Data
from pyinla_lite.model.design import Design


def with_bounds(blocks: list[Block], design: Design, data: Data) -> tuple[Design, Data]:
    """The observed rows, followed by one row for each bounded node."""
    nodes, start = list[int](), 0
    for block in blocks:
        if block.component.bounded is not None:
            if block.constraints.shape[0] or block.diagonal:
                raise InputError(
                    f"f({block.name}) is skew, so it cannot take constr, extraconstr, diagonal or "
                    "deconfound='rhz': each would change the probability of its bounds."
                )
            nodes.extend(start + block.component.bounded)
        start += block.size
    if not nodes:
        return design, data
    count = len(nodes)
    extended = Design(
        sparse.vstack([design.z, sparse.eye_array(start, format="csr")[nodes]], format="csr"),
        np.concatenate([design.x, np.zeros((count, design.x.shape[1]))]),
        np.r_[design.offset, np.zeros(count)],
    )
    return extended, Data(data.likelihood, data.obs, data.weights, count)
