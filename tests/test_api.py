"""What `inla()` takes from scripts for R-INLA, and what a fit gives for each row."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InlaWarning, InputError, inla, load

DATA = pd.DataFrame(
    {"y": [3, np.nan, 0, 9, np.nan, 4], "x": [0.1, 0.5, -1, 2, 1, 0], "pop": [5.0, 9, 2, 40, 12, 7]},
    list("fedcba"),
)


def test_each_row_has_the_marginals_of_its_summaries(tmp_path):
    fit = inla("y ~ x", DATA, "poisson", E="pop")
    fit.save(tmp_path / "fit")
    assert len(fit.marginals_fitted_values[1:]) == 5
    for one in (fit, load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        for name in ("linear_predictor", "fitted_values"):
            found = [[m.mean(), m.std(), m.ppf(0.025)] for m in getattr(one, f"marginals_{name}")]
            np.testing.assert_allclose(found, getattr(fit, f"summary_{name}").iloc[:, :3], atol=1e-3)
        np.testing.assert_allclose(
            [m.sf(1) for m in one.marginals_fitted_values], fit.exceedance(1), atol=1e-4
        )


@pytest.mark.parametrize("link", [None, 1, np.ones(6), [np.nan, 1, np.nan, np.nan, 1, np.nan]])
def test_options_that_cannot_change_a_result_are_accepted(link):
    idle = {"control_compute": {"openmp.strategy": "huge"}, "control_predictor": {"link": link}}
    assert inla("y ~ x", DATA, "poisson", verbose=False, **idle).mlik == inla("y ~ x", DATA, "poisson").mlik


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("x", {"verbose": True}, "fit.convergence"),
        ("x", {"control_predictor": {"link": [1, 2]}}, "link 2"),
        ("offset(log(pop - 2))", {}, "give that as E="),
        ("ns(x, df=3, knots=0.3)", {}, "different numbers of columns"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(InputError, match=message):
        inla(f"y ~ {terms}", DATA, "poisson", **options)


def test_an_exposure_given_as_an_offset_is_noticed():
    with pytest.warns(InlaWarning, match="take its log"):
        inla("y ~ offset(pop)", DATA, "poisson")


def test_a_fit_is_freed_at_once_and_its_lazy_results_outlive_it():
    rng = np.random.default_rng(0)
    data = {"k": np.arange(60) % 6, "x": rng.normal(size=60), "y": rng.poisson(5, 60)}
    gc.disable()
    try:
        fit = inla("y ~ x + f(k, prior='pc.prec', param=c(1, 0.01))", data, "poisson")
        kept = fit.summary_random, fit.marginals_random, fit.marginals_fitted_values, fit.cpo, str(fit)
        alive = [weakref.ref(part) for part in (fit, fit._posterior, fit._model.latent)]
        del fit
        assert len(kept[0]["k"]) == len(kept[1]["k"]) == 6
        assert kept[2][0].mean() > 0 and len(kept[3].pit) == 60
        del kept
        assert [part() for part in alive] == [None] * 3
    finally:
        gc.enable()
