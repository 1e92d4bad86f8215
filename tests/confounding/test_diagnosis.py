"""The diagnosis of confounding."""

import pandas as pd
import pytest

from pyinla_lite import Graph, InlaWarning, InputError, inla
from pyinla_lite.confounding import diagnose, variants
from pyinla_lite.formula.terms import parse_formula

FIELD = "f(id, model='besag', graph=g, scale.model=TRUE, prior='pc.prec')"


def test_each_row_is_that_methods_own_fit(carolina, carolina_fit):
    counties, g = carolina
    methods = ["rhz", "spock", "projection"]
    found = diagnose(f"SID74 ~ nonwhite + {FIELD}", counties, "poisson", E="E", methods=methods, level=0.8)
    table = found.table.loc["nonwhite"]
    assert list(table.index) == ["no field", "field", *methods]
    restricted = f"SID74 ~ nonwhite + {FIELD[:-1]}, deconfound='rhz')"
    fits = {
        "no field": inla("SID74 ~ nonwhite", counties, "poisson", E="E"),
        "field": carolina_fit,
        "rhz": inla(restricted, counties, "poisson", E="E", env={"g": g}),
    }
    sd = pd.Series({method: fit.summary_fixed.sd["nonwhite"] for method, fit in fits.items()})
    for method, fit in fits.items():
        expected = [*fit.marginals_fixed["nonwhite"].hpd(0.8), (sd[method] / sd["no field"]) ** 2]
        assert list(table.loc[method, ["low", "high", "variance_inflation"]]) == pytest.approx(expected)
    assert "80% HPD" in str(found)


def test_a_remedy_that_cannot_apply_is_skipped_unless_it_was_asked_for(carolina):
    counties, g = carolina
    arguments = f"SID74 ~ nonwhite + {FIELD}", counties, "poisson"
    options = {"E": "E", "env": {"g": Graph.from_matrix(g.adjacency)}}
    with pytest.warns(InlaWarning) as caught:
        found = diagnose(*arguments, **options)
    assert any("spock was skipped" in str(warning.message) for warning in caught)
    assert "spock" not in found.fits
    assert "shrunken" in str(found)
    assert "coordinates are needed" in found.skipped["spock"]
    with pytest.raises(InputError, match="SPOCK cannot apply"):
        diagnose(*arguments, methods="spock", **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ a + f(i, graph=g) + offset(o)", "y ~ a + offset(o)"),
        ("y ~ f(i, graph=g) + a:b + b", "y ~ 1 + a:b + b"),
        ("y ~ f(i, graph=g) + a - 1", "y ~ 0 + a - 1"),
        ("y ~ a + f(t, model='rw1') + f(s, coords=cbind(u, v))", "y ~ a + f(t, model='rw1')"),
    ],
)
def test_only_the_field_is_left_out(text, expected):
    formula = parse_formula(text)
    assert variants.without(formula, variants.spatial_term(formula, None)) == expected


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("SID74 ~ nonwhite", {}, "no spatial field"),
        (f"SID74 ~ {FIELD}", {}, "no covariates"),
        (f"SID74 ~ nonwhite + {FIELD} + f(FIPS, model='besag', graph=g)", {}, "several spatial terms"),
        (f"SID74 ~ nonwhite + {FIELD}", {"methods": ["spok"]}, "Did you mean 'spock'"),
        (f"SID74 ~ nonwhite + {FIELD}", {"level": 95}, "between 0 and 1"),
    ],
)
def test_refusals(carolina, formula, options, message):
    with pytest.raises(InputError, match=message):
        diagnose(formula, carolina[0], "poisson", **options)
