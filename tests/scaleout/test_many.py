import multiprocessing
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import FormulaError, InlaWarning, InputError, inla
from pyinla_lite.scaleout import Failure, fit_many


def counts(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=40)
    return pd.DataFrame({"x": x, "copy": x, "y": rng.poisson(np.exp(1 + 0.3 * x))})


def test_every_kind_of_model_comes_back_in_order():
    one, two = counts(1), counts(2)
    models = ["y ~ 1", two, {"family": "nbinomial"}, partial(inla, "y ~ 1", two, "poisson")]
    fits = fit_many(models, formula="y ~ x", data=one, family="poisson")
    direct = [("y ~ 1", one, "poisson"), ("y ~ x", two, "poisson"), ("y ~ x", one, "nbinomial")]
    for fit, call in zip(fits, [*direct, ("y ~ 1", two, "poisson")], strict=True):
        assert fit.summary_fixed.equals(inla(*call).summary_fixed)


def test_a_failure_and_a_warning_stay_with_their_model():
    with pytest.warns(InlaWarning) as caught:
        results = fit_many(["y ~ x", "y ~ nothing", "y ~ x + copy"], data=counts(1), family="poisson")
    assert [str(w.message)[:18] for w in caught] == ["1 of 3 fits failed", "1 of 3 fits gave w"]
    assert list(results.failures) == [1] and isinstance(results[1].error, FormulaError)
    assert [bool(w) for w in results.warnings] == [False, False, True] and "'copy'" in str(
        results.warnings[2][0]
    )


def test_threads_keep_their_warnings_apart():
    barrier = threading.Barrier(2, timeout=60)

    def noisy(text):
        barrier.wait()
        warnings.warn(text, InlaWarning, stacklevel=1)
        barrier.wait()

    before = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool, pytest.warns(InlaWarning, match="2 of 2"):
        results = fit_many([partial(noisy, "a"), partial(noisy, "b")], executor=pool)
    assert [[str(w) for w in log] for log in results.warnings] == [["a"], ["b"]]
    assert (warnings.showwarning, warnings.filters) == before


def test_fits_and_the_callers_variables_cross_to_another_process(carolina):
    counties, g = carolina
    formula = "SID74 ~ nonwhite + f(id, model='besag', graph=g)"
    shared = {"data": counties, "family": "poisson", "E": "E"}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.warns(InlaWarning, match="1 of 2 fits failed"):
            unsendable, fit = fit_many([lambda: 0, formula], executor=pool, **shared)
        (mlik,) = fit_many([formula], executor=pool, reduce=attrgetter("mlik"), **shared)
    here = inla(formula, env={"g": g}, **shared)
    assert isinstance(unsendable, Failure)
    assert fit.summary_random["id"].equals(here.summary_random["id"]) and mlik == here.mlik


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("y ~ x", {}, "must be a list"),
        (["y ~ x"], {}, "no data"),
        ([3], {}, "Model 0 is a int"),
        (["y ~ x"], {"famly": "poisson"}, "Did you mean 'family'"),
        (["y ~ x"], {"executor": 4}, "executor must be"),
        ([print], {"family": "poisson"}, "cannot apply"),
    ],
)
def test_bad_calls_are_refused_before_any_fit(models, options, message):
    with pytest.raises(InputError, match=message):
        fit_many(models, **options)
