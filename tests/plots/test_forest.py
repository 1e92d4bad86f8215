"""The forest plot."""

import pytest
from matplotlib.figure import Figure

from pyinla_lite import InputError
from pyinla_lite.confounding import project
from pyinla_lite.plots.forest import forest


def test_draws_each_fits_hpd_interval_beside_its_name(carolina_fit):
    fits = {"$field$": carolina_fit, "projection": project(carolina_fit)}
    ax = forest(fits, level=0.9, ax=Figure().subplots())
    lines = [part.get_segments()[0] for part in ax.collections if hasattr(part, "get_segments")]
    for y, (line, fit) in enumerate(zip(lines, fits.values(), strict=True)):
        assert tuple(line[:, 0]) == pytest.approx(fit.marginals_fixed["nonwhite"].hpd(0.9))
        assert line[0, 1] == ax.get_yticks()[y]
    assert [(text.get_text(), text.get_parse_math()) for text in ax.get_yticklabels()] == [
        (name, False) for name in fits
    ]


def test_an_unknown_coefficient_is_named(carolina_fit):
    with pytest.raises(InputError, match="Did you mean 'nonwhite'"):
        forest(carolina_fit, "nonwite")
