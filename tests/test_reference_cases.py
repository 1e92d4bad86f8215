"""The portable reference cases hold R-INLA's tolerances, and the exact ones where a long NUTS run is recorded."""

import json

import pytest

from validation.cases import PORTABLE, SHARED, cases, fit_case, inputs, reference
from validation.score import score_case, shares

CASES = json.loads((PORTABLE / "cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_portable_case(case):
    assert score_case(case).failures == []


@pytest.mark.skipif(not SHARED.exists(), reason="the full set of reference results is not here")
@pytest.mark.filterwarnings("ignore::pyinla_lite.InlaWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in SHARED.glob("reference/exact/*.json")))
def test_exact_case(name):
    fit = fit_case(cases()[name], *inputs(cases()[name]))
    assert max(shares(fit, reference(f"exact/{name}.json"), "exact").values()) <= 1


def test_the_scorer_sees_a_wrong_model():
    case = cases()["nc_poisson_besag"]
    wrong = fit_case(case, *inputs(case), control_fixed={"prec": 2.0})
    assert shares(wrong, reference("r-inla/nc_poisson_besag.json"), "r-inla")["fixed_mean"] > 1
