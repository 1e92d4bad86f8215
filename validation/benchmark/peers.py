"""Other programs on this machine: NumPyro's NUTS, and R-INLA if R has it."""

import importlib.util
import shutil
import subprocess
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pyinla_lite import Fit
from validation.benchmark.timing import best_time, header, in_full, in_new_process, row
from validation.cases import SHARED, cases, fit_case, inputs

_EFFECTIVE = 400


def _icar_root(graph: Any) -> np.ndarray:
    """B with Bz a scaled ICAR field of precision 1, for standard normal z. NUTS mixes best in this basis."""
    roots, axes = np.linalg.eigh(np.diag(graph.degrees) - graph.adjacency.toarray())
    root = axes[:, 1:] / np.sqrt(roots[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def _numpyro_model(graph: Any, fit: Fit) -> Callable[[], None]:
    """The same Poisson model, with a besag or bym2 field. Priors of θ are read off a fine table of ours."""
    import jax.numpy as jnp
    import numpyro
    from jax.scipy import special
    from numpyro import distributions

    root, tables = _icar_root(graph), []
    built, obs = fit._model, fit._model.responses.obs
    for hyper in fit._model.latent.hypers:
        theta = np.linspace(max(hyper.prior.bounds[0], -8), min(hyper.prior.bounds[1], 25), 4001)
        tables.append((theta, hyper.prior.log_density(theta)))

    def normals(site: str, count: int, sd: float = 1.0) -> Any:
        return numpyro.sample(site, distributions.Normal(0, sd).expand([count]))

    def model() -> None:
        theta = [
            numpyro.sample(f"theta{j}", distributions.Uniform(t[0], t[-1])) for j, (t, _) in enumerate(tables)
        ]
        numpyro.factor(
            "prior", sum(jnp.interp(value, *table) for value, table in zip(theta, tables, strict=True))
        )
        field = jnp.dot(root, normals("z", root.shape[1]))
        if len(theta) == 2:
            phi = special.expit(theta[1])
            field = jnp.sqrt(phi) * field + jnp.sqrt(1 - phi) * normals("v", graph.n)
        eta = jnp.dot(built.fixed.matrix, normals("beta", len(built.fixed.names), 1000**0.5))
        eta += field[built.terms[0].nodes] * jnp.exp(-theta[0] / 2)
        numpyro.sample("y", distributions.Poisson(obs.E * jnp.exp(eta)), obs=obs.y)

    return model


def nuts(name: str) -> tuple[float, float, int, float]:
    """Our seconds; NUTS's, with warm-up and compilation, until every coefficient and θ has enough draws;
    its draws; and the largest gap between the two in a coefficient's mean, in sds."""
    import jax
    import numpyro
    from numpyro import diagnostics, infer

    numpyro.enable_x64()
    case = cases()[name]
    data, graph = inputs(case)
    fit, ours = fit_case(case, data, graph), best_time(lambda: in_full(fit_case(case, data, graph)))
    kernel = infer.NUTS(_numpyro_model(graph, fit), init_strategy=infer.init_to_value(values={
        "beta": np.zeros(len(fit.summary_fixed)), **{f"theta{j}": t for j, t in enumerate(fit._posterior.mode)}
    }))  # fmt: skip
    sampler = infer.MCMC(kernel, num_warmup=500, num_samples=500, progress_bar=False)
    began, batches, key = time.perf_counter(), [], jax.random.key(0)
    while len(batches) < 40:
        sampler.run(key)
        draws = sampler.get_samples()
        batches.append(np.column_stack([draws[site] for site in sorted(draws) if site not in ("v", "z")]))
        if diagnostics.effective_sample_size(np.concatenate(batches)[None]).min() >= _EFFECTIVE:
            break
        sampler.post_warmup_state, key = sampler.last_state, sampler.last_state.rng_key
    gap = (
        np.concatenate(batches)[:, : len(fit.summary_fixed)].mean(axis=0) - fit.summary_fixed["mean"]
    ) / fit.summary_fixed["sd"]
    return ours, time.perf_counter() - began, 500 * len(batches), float(gap.abs().max())


def _in_r(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "list(" + ", ".join(f"{key.replace('_', '.')}={_in_r(item)}" for key, item in value.items()) + ")"
        )
    if isinstance(value, list):
        return f"c({', '.join(map(_in_r, value))})"
    return str(value).upper() if isinstance(value, bool) else repr(value)


def r_program(case: dict[str, Any]) -> str:
    """An R program that fits a case in R-INLA and prints its engine's seconds."""
    arguments = [
        f"{key}={value}" if key in ("E", "Ntrials") else f"{key.replace('_', '.')}={_in_r(value)}"
        for key, value in (case.get("args") or {}).items()
    ]
    arguments += ["control.compute=list(dic=TRUE, waic=TRUE, cpo=TRUE)", "num.threads='2:1'"]
    return (
        f"suppressMessages(library(INLA)); g <- {case.get('graph') or ''!r}; d <- read.csv({case['data']!r}); "
        f"fit <- inla({case['formula']}, data=d, family={case['family']!r}, {', '.join(arguments)}); "
        "cat(fit$cpu.used[['Running']])"
    )


def _r(program: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["Rscript", "-e", program], cwd=SHARED / "data", capture_output=True, text=True)


def main() -> None:
    if not cases(large=True):
        print("Skipped: the reference folder is not here.")
        return
    if importlib.util.find_spec("numpyro"):
        header("Case", "Ours, s", "NUTS, s", "NUTS draws", "Largest gap in a coefficient, sds")
        for name in ("nc_poisson_besag", "germany_poisson_bym2"):
            row(name, *in_new_process(nuts, name))
    else:
        print("NUTS was not timed: install the [benchmark] extra.")
    if not shutil.which("Rscript") or _r("library(INLA)").returncode:
        print("\nR-INLA was not timed: there is no R with it here.")
        return
    print()
    header("Case", "R-INLA's engine here, s")
    for name, case in cases(large=True).items():
        result = _r(r_program(case))
        row(
            name, f"failed: {result.stderr.strip()[-80:]}" if result.returncode else result.stdout.split()[-1]
        )
