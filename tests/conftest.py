"""Data and fits that many tests share."""

import pytest

from pyinla_lite import inla
from validation.cases import north_carolina


@pytest.fixture(scope="session")
def carolina():
    """The counties, with id, E and nonwhite, and their graph. Copy the table before changing it."""
    return north_carolina()


@pytest.fixture(scope="session")
def carolina_fit(carolina):
    counties, g = carolina
    formula = "SID74 ~ nonwhite + f(id, model='besag', graph=g, scale.model=TRUE, prior='pc.prec')"
    return inla(formula, counties, "poisson", E="E", env={"g": g}, progress=False)
