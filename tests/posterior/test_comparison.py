"""Comparing fits."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InlaWarning, InputError, compare, inla


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    return pd.DataFrame({"x": x, "t": np.arange(60) % 10, "y": rng.poisson(np.exp(1 + 0.4 * x))})


def test_the_table_pairs_rows_by_label(data):
    null, true = inla("y ~ 1", data, "poisson"), inla("y ~ x", data[::-1], "poisson")
    table, gaps = compare([null, true]), true.cpo.log_cpo[::-1] - null.cpo.log_cpo
    assert list(table.index) == ["y ~ 1", "y ~ x"]
    np.testing.assert_allclose(table.log_score_diff, [gaps.sum(), 0])
    np.testing.assert_allclose(table.log_score_se, [np.sqrt(60) * gaps.std(ddof=1), 0])
    wanted = [true.dic.dic, true.waic.waic, -true.cpo.log_cpo.sum(), true.mlik]
    np.testing.assert_allclose(table.loc["y ~ x", ["dic", "waic", "log_score", "mlik"]], wanted)
    assert gaps.sum() > 0


def test_different_data_are_refused(data):
    first = inla("y ~ x", data, "poisson")
    for other, message in [
        (inla("y ~ x", data[1:], "poisson"), "60 and 59 responses"),
        (inla("y ~ x", data.assign(y=data.y + (data.index == 7)), "poisson"), "differ in the rows 7"),
        (inla("y ~ x", data, "poisson", weights=2), "weights differ"),
        (inla("y ~ x", data), "probabilities of counts"),
        ("a fit", "list of fits"),
    ]:
        with pytest.raises(InputError, match=message):
            compare({"first": first, "other": other})


def test_only_unlike_flat_directions_warn(data):
    plain = inla("y ~ x", data, "poisson")
    compare([plain, inla("y ~ x + f(t, model='rw1')", data, "poisson")])
    for formula in ("y ~ x + f(t, model='rw2')", "y ~ x - 1"):
        with pytest.warns(InlaWarning, match="mlik of 'other' cannot be compared"):
            compare({"plain": plain, "other": inla(formula, data, "poisson")})


def test_partial_likelihoods_compare_only_with_each_other(data):
    times = data.assign(t=np.random.default_rng(1).exponential(size=60), d=data.t > 1)
    options = {"data": times, "family": "coxph", "control_hazard": {"model": "partial"}}
    ranks = [inla(f"inla.surv(t, d) ~ {terms}", **options) for terms in ("x", "x + y")]
    full = [inla("inla.surv(t, d) ~ x", times, family) for family in ("weibullsurv", "coxph")]
    for fits in (ranks, full):
        np.testing.assert_allclose(compare(fits).log_score, [-fit.cpo.log_cpo.sum() for fit in fits])
    with pytest.raises(InputError, match="order of the times"):
        compare([ranks[0], full[0]])
