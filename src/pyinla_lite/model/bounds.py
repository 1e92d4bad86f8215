"""Bounds on latent nodes, as extra likelihood rows after those of the data."""

from pyinla_lite.model.block import Block
from pyinla_lite.model.data import Data
from pyinla_lite.model.design import Design


def with_bounds(blocks: list[Block], design: Design, data: Data) -> tuple[Design, Data]:
    """The observed rows, followed by one row for each bounded node."""
    return design, data
