"""One small fit of every kind of model, for the tests of saving.

`python -m validation.saved_fits` writes those that are not yet in tests/posterior/saved, with what each
predicted. The files there stand for fits that users have saved, so they are never written again.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite import Fit, Graph, InlaWarning, inla
from validation.cases import ROOT

FOLDER = ROOT / "tests" / "posterior" / "saved"
_MAP = "f(area, model='besag', graph=g, scale.model=TRUE, prior='pc.prec'"
_HELD = "initial=1, fixed=TRUE"
_SITES = f"coords=cbind(sx, sy), hyper=list(prec=list({_HELD}), range=list(initial=-1, fixed=TRUE)"
_TIMES = "inla.surv(time, event) ~ x"
_MODE = {"control_inla": {"int_strategy": "eb"}}
MODELS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "besag": (f"y ~ x + size + {_MAP})", "poisson", {"E": "pop", "lincomb": {"both": {"x": 1, "sizemid": 1}}}),
    "bym2": ("gappy ~ poly(x, 2) + f(area, model='bym2', graph=g) + offset(log(pop))", "nbinomial", _MODE),
    "laplace": (f"event ~ holed + f(firm, {_HELD})", "binomial",
                {"control_inla": {"strategy": "laplace"}, "na_action": "omit"}),
    "walks": ("time ~ f(inla.group(x, n=6), model='rw2', scale.model=TRUE, prior='pc.prec') + "
              f"f(t, model='rw1', {_HELD}) + f(t2, x, copy='t')", "gaussian", _MODE),
    "groups": (f"y ~ {_MAP}, group=t, control.group=list(model='ar1'))", "poisson", {"E": "pop", **_MODE}),
    "interaction": (f"y ~ f(area, model='knorrheld', graph=g, time=t, type=4, {_HELD})", "poisson", {"E": "pop"}),
    "rhz": (f"y ~ x + {_MAP}, deconfound='rhz')", "poisson", {"E": "pop", **_MODE}),
    "spock": (f"y ~ x + {_MAP}, deconfound='spock')", "poisson", {"E": "pop", **_MODE}),
    "spatial_plus": ("y ~ x + f(s, model='rw2d', coords=cbind(sx, sy), nrow=4, ncol=4, prior='pc.prec', "
                     "deconfound='spatial+')", "poisson", {"E": "pop", **_MODE}),
    "vecchia": (f"{_TIMES} + f(s, model='matern', neighbours=5, {_SITES}))", "weibullsurv", _MODE),
    "skew": (f"y ~ x + f(s, model='exponential', skew=TRUE, {_SITES}, delta=list({_HELD})))", "poisson", {"E": "pop"}),
    "coxph": (f"{_TIMES} + {_MAP})", "coxph", {"control_hazard": {"n_intervals": 4}, **_MODE}),
    "partial": (f"{_TIMES} + f(firm, {_HELD})", "coxph", {"control_hazard": {"model": "partial"}}),
}  # fmt: skip


def tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """36 simulated rows, and three new ones with a later time, an unseen firm and new places."""
    rng = np.random.default_rng(11)
    data = pd.DataFrame({"area": np.tile(np.arange(1, 10), 4), "t": np.repeat([1, 2, 3, 4], 9)})
    data["x"], data["pop"], (data["sx"], data["sy"]) = rng.normal(size=36), 10.0, rng.random((2, 36))
    data["firm"] = [f"firm {k}" for k in rng.integers(4, size=36)]
    data["size"] = pd.Categorical(rng.choice(["low", "mid", "high"], 36), ["low", "mid", "high"])
    risk = np.exp(0.4 * data.x + 0.4 * np.sin(data.area) + 0.3 * np.cos(data.t))
    data["y"], data["time"], data["event"] = (
        rng.poisson(10 * risk),
        rng.exponential(1 / risk),
        rng.random(36) < 0.7,
    )
    data = data.assign(t2=data.t, gappy=data.y.where(data.index != 7), holed=data.x.where(data.index != 9))
    new = data.iloc[[0, 13, 26]].assign(
        t=[4, 5, 6], t2=[4, 5, 6], firm=["firm 1", "new", "new"], sx=[0.3, 0.5, 0.7]
    )
    return data, new


def fitted(name: str) -> Fit:
    """Fit one of the `MODELS`, with one row's CPO taken from a refit where the model has a map."""
    formula, family, options = MODELS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        fit = inla(formula, tables()[0], family, env={"g": Graph.lattice(3, 3)}, progress=False, **options)
        if name == "besag":
            fit.refit_cpo([3], progress=False)
    return fit


def main() -> None:
    for name in MODELS:
        if not (path := FOLDER / f"{name}.1.inla").exists():
            fit = fitted(name)
            fit.save(path)
            fit.predict(tables()[1], "link").to_csv(path.with_suffix(".csv"))


if __name__ == "__main__":
    main()
