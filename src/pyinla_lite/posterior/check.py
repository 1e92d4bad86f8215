"""`fit.check()`: the approximation against the sampler, in plain words.

Each reported marginal is compared with the draws in three ways, all in posterior sds: its centre, its spread
and its 95% interval's ends. Quantiles are compared by the share of draws below them, as normal scores, which
does not depend on the scale and is steady under long tails.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._threads import numerics
from pyinla_lite.errors import ConvergenceWarning, warn
from pyinla_lite.posterior.chains import Chains, run
from pyinla_lite.posterior.fit import Fit

# The errors that would change what a reader concludes.
MATTERS = pd.Series({"centre": 0.1, "spread": 0.1, "tail": 0.25})
_PROBABILITIES = np.array([0.025, 0.5, 0.975])
_BATCHES = 20  # over all chains, for Monte Carlo errors
_SURE = 3.5  # standard errors, which allows for looking at many differences


@dataclass(frozen=True)
class Check:
    """How far a fit is from the sampler. `print` it.

    `verdict` is "agrees", "differs" or "undecided". `table` has each difference and its Monte Carlo error; for
    a field it is the root mean square over nodes, with the sampler's own noise taken out.
    """

    verdict: str
    text: str
    table: pd.DataFrame = field(repr=False)
    chains: Chains = field(repr=False)

    def __repr__(self) -> str:
        return self.text


def _differences(summary: pd.DataFrame, draws: Array, by_median: bool) -> tuple[Array, Array]:
    """Fit less sampler in centre, log spread, lower end and upper end; and each batch's share of the noise."""
    starts = np.arange(_BATCHES) * len(draws) // _BATCHES

    def batches(values: Array) -> Array:
        return np.add.reduceat(values, starts, dtype=float) / np.diff(starts, append=len(draws))[:, None]

    quantiles = summary[["0.025quant", "0.5quant", "0.975quant"]].to_numpy().T
    shares = np.array([batches(draws < q) for q in quantiles])
    below = shares.mean(axis=1)
    scores = special.ndtri(below.clip(0.5 / len(draws), 1 - 0.5 / len(draws)))
    gaps = scores - special.ndtri(_PROBABILITIES)[:, None]
    noise = (shares - below[:, None]) * (np.sqrt(2 * np.pi) * np.exp(scores**2 / 2))[:, None]
    if by_median:
        centre, spread = (gaps[1], noise[1]), np.log1p((gaps[2] - gaps[0]).clip(-3.9) / 3.92)
        wobble = (noise[2] - noise[0]) / 3.92
    else:
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        z = (draws - mean) / sd
        centre = ((summary["mean"].to_numpy() - mean) / sd, batches(z))
        spread = np.log(summary["sd"].to_numpy() / sd)
        wobble = (batches(z * z) - 1) / 2
    return np.array([centre[0], spread, gaps[0], gaps[2]]), np.array([centre[1], wobble, noise[0], noise[2]])


def _errors(noise: Array) -> Array:
    return noise.std(axis=1, ddof=1) / np.sqrt(_BATCHES)


def _rows(names: Any, gaps: Array, errors: Array) -> pd.DataFrame:
    """The table's rows, with the worse of the two tails."""
    worse = 2 + np.argmax(np.abs(gaps[2:]) - _SURE * errors[2:], axis=0)[None]
    columns = [
        *gaps[:2],
        np.take_along_axis(gaps, worse, 0)[0],
        *errors[:2],
        np.take_along_axis(errors, worse, 0)[0],
    ]
    return pd.DataFrame(np.transpose(columns), names, [*MATTERS.index, *(MATTERS.index + "_mcse")])


def _scalars(summary: pd.DataFrame, draws: pd.DataFrame, by_median: bool) -> pd.DataFrame:
    gaps, noise = _differences(summary, draws.to_numpy(), by_median)
    # Batches say nothing where no draw at all passed an end. Independent draws would leave this much.
    least = np.array([0.0, 0.0, 2.67, 2.67])[:, None] / np.sqrt(len(draws))
    return _rows(summary.index, gaps, np.maximum(_errors(noise), least))


def _field(name: str, summary: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    moving = (draws.std() > 1e-9 * draws.abs().mean()).to_numpy()  # a constraint may pin a node
    gaps, noise = _differences(summary[moving], draws.to_numpy()[:, moving], False)
    size = np.sqrt((gaps**2 - _errors(noise) ** 2).mean(axis=1).clip(0))
    doubt = 2 * _errors((noise * gaps[:, None]).mean(axis=2))  # of the size's square
    return _rows([name], size[:, None], (np.sqrt(size**2 + doubt) - size)[:, None])


def compare(fit: Fit, chains: Chains) -> pd.DataFrame:
    """`Check.table`."""
    fixed, hyper = fit.summary_fixed, fit.internal_summary_hyperpar
    parts = [_scalars(fixed, chains.parameters[fixed.index], False)]
    parts.append(_scalars(hyper, chains.parameters[hyper.index], True))
    parts += [
        _field(f"f({name})", fit.summary_random[name], table) for name, table in chains.draws.random.items()
    ]
    parts.append(_field("linear predictor", fit.summary_linear_predictor, chains.draws.linear_predictor))
    return pd.concat([part for part in parts if len(part)])


def _in_words(name: str, measure: str, gap: float, error: float, is_field: bool) -> str:
    if measure == "spread":
        how = "off" if is_field else "too wide" if gap > 0 else "too narrow"
        size = f"{abs(np.expm1(gap)):.0%} {how} (± {error:.0%})"
    else:
        how = "off" if is_field else "too high" if gap > 0 else "too low"
        size = f"{abs(gap):.2f} posterior sd {how} (± {error:.2f})"
    what = {"centre": "centre", "spread": "spread", "tail": "end of the 95% interval"}[measure]
    return f"the {'typical ' * is_field}{what} of {name!r} is {size}"


def judge(fit: Fit, chains: Chains) -> Check:
    """Compare a fit with chains that sampled the same model."""
    with numerics(1):
        table = compare(fit, chains)
    gaps, errors = table.to_numpy()[:, :3], table.to_numpy()[:, 3:]
    sizes, limits, n_scalars = np.abs(gaps), MATTERS.to_numpy(), chains.parameters.shape[1]

    def say(i: Any, j: Any) -> str:
        return _in_words(table.index[i], MATTERS.index[j], gaps[i, j], errors[i, j], int(i) >= n_scalars)

    large, sure = ~(sizes <= limits), sizes > _SURE * errors
    if not chains.converged:
        verdict = "undecided"
        lines = [
            f"No verdict, since the sampler has not converged: {'; '.join(chains.problems)}. Ask for more draws."
        ]
    elif (large & sure).any():
        verdict = "differs"
        found = sorted(np.argwhere(large & sure), key=lambda at: -(sizes / limits)[tuple(at)])
        lines = ["The approximation differs from the exact posterior by enough to matter:"]
        lines += [f"  - {say(*at)}" for at in found[:6]] + [f"  - and {len(found) - 6} more"] * (
            len(found) > 6
        )
        lines.append(
            "Report the sampler's results, which are in this check's .chains, or try another strategy."
        )
    elif large.any() or not (errors < limits / 2).all():
        verdict = "undecided"
        lines = [
            "No clear difference was found, but the sampler's own error could hide one. Ask for more draws."
        ]
    else:
        verdict, lines = "agrees", ["The approximation agrees with the exact posterior."]
    if verdict != "differs":
        lines.append("The largest differences, with their Monte Carlo errors:")
        lines += [f"  - {say(np.argmax(sizes[:, j]), j)}" for j in range(3)]
    mixing = chains.diagnostics if n_scalars else chains.field_diagnostics
    lines.append(
        f"The sampler ran {repr(chains)[1:-1]}: at least {mixing.ess_bulk.min():.0f} effective, R-hat at most "
        f"{mixing.rhat.max():.3f}. This checks the computation, not whether the model suits the data."
    )
    return Check(verdict, "\n".join(lines), table, chains)


def check(
    fit: Fit,
    draws: int = 1500,
    *,
    chains: int = 4,
    warmup: int = 200,
    seed: Any = None,
    progress: bool = True,
) -> Check:
    """Run `fit.mcmc()`, and say how far the approximation is from it. Any verdict but "agrees" also warns.

    A difference matters above 0.1 posterior sd in a centre, 10% in a spread or 0.25 sd in an interval's end.
    """
    result = judge(fit, run(fit, draws, chains, warmup, seed, progress))
    if result.verdict != "agrees":
        warn(
            " ".join(line.strip() for line in result.text.splitlines()[: 1 + (result.verdict == "differs")]),
            ConvergenceWarning,
        )
    return result
