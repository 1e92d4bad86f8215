"""Whether Markov chains have converged. Arrays are shaped (chain, draw) or (chain, draw, parameter)."""

import warnings
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import linalg, special

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InlaError


class MissingExtra(InlaError, ImportError):
    """An optional library is needed and not installed."""


def arviz() -> ModuleType:
    """ArviZ, which is an extra."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
            import arviz
    except ImportError as error:
        raise MissingExtra("This needs ArviZ. Install it with: pip install 'pyinla-lite[arviz]'") from error
    return arviz


def effective_size(draws: Array, method: str = "bulk") -> float:
    """ArviZ's effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021)."""
    if not np.ptp(draws):  # ArviZ would count every draw of a chain that never moved
        return 1.0
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return float(arviz().ess(draws, method=method, **options))


def rhat(draws: Array) -> float:
    """ArviZ's rank-normalised split R-hat."""
    return float(arviz().rhat(draws)) if np.ptp(draws) else np.inf


def multivariate_rhat(draws: Array) -> float:
    """The largest R-hat of any linear combination (Brooks and Gelman 1998), as a ratio of sds."""
    m, n, p = draws.shape
    if not p:
        return np.nan
    means = draws.mean(axis=1)
    spread = (draws - means[:, None]).reshape(-1, p)
    try:
        roots = linalg.eigvalsh(np.atleast_2d(np.cov(means.T)), spread.T @ spread / (m * (n - 1)))
    except np.linalg.LinAlgError:  # some combination never moved
        return np.inf
    return float(np.sqrt((n - 1) / n + (m + 1) / m * roots[-1]))


def autocovariances(chain: Array, lags: int) -> Array:
    """From lag 0 to `lags`."""
    n, centred = len(chain), chain - chain.mean()
    return np.array([centred[k:] @ centred[: n - k] for k in range(lags + 1)]) / n


def _long_run_variance(chain: Array) -> float:
    """The spectral density at zero, from the autoregression that AIC picks."""
    n = len(chain)
    covariances = autocovariances(chain, min(int(10 * np.log10(n)), n // 4))
    if not covariances[0] > 0:
        return np.nan
    fits = [(np.empty(0), covariances[0])]
    for k in range(1, len(covariances)):  # the Durbin–Levinson recursion
        weights, noise = fits[-1]
        last = (covariances[k] - weights @ covariances[k - 1 : 0 : -1]) / noise
        fits.append((np.append(weights - last * weights[::-1], last), noise * (1 - last * last)))
    weights, noise = min(fits, key=lambda fit: n * np.log(fit[1]) + 2 * len(fit[0]))
    return noise / (1 - weights.sum()) ** 2


def geweke(chain: Array) -> float:
    """Geweke's (1992) z: the mean of the first tenth of a chain against that of its last half."""
    early, late = chain[: len(chain) // 10], chain[len(chain) // 2 :]
    variance = sum(_long_run_variance(part) / len(part) for part in (early, late))
    return float((early.mean() - late.mean()) / np.sqrt(variance))


def _cramer_von_mises(statistic: float) -> float:
    """The upper tail of ∫B² for a Brownian bridge B, by Anderson and Darling's (1952) series."""
    if not statistic < 5:
        return 0.0
    k = np.arange(12)
    u = (4 * k + 1) ** 2 / (16 * statistic)
    terms = special.poch(k + 1, -0.5) * np.sqrt(4 * k + 1) * np.exp(-u) * special.kv(0.25, u)
    return float(np.clip(1 - terms.sum() / (np.pi**1.5 * np.sqrt(statistic)), 0.0, 1.0))


def heidelberger_welch(chain: Array) -> dict[str, float]:
    """Heidelberger and Welch's (1983) test, dropping tenths from the start until the rest is stationary at 5%.

    `halfwidth` is that of the 95% interval for the mean of the rest.
    """
    variance = _long_run_variance(chain[len(chain) // 2 :])
    for start in np.arange(6) * len(chain) // 10:
        rest = chain[start:]
        bridge = np.cumsum(rest - rest.mean())
        p = _cramer_von_mises(bridge @ bridge / (len(rest) ** 2 * variance))
        if p > 0.05:
            break
    halfwidth = 1.96 * np.sqrt(_long_run_variance(rest) / len(rest))
    return {"stationary": p > 0.05, "start": start, "p": p, "mean": rest.mean(), "halfwidth": halfwidth}


def diagnose(draws: Array, names: list[str]) -> pd.DataFrame:
    """R-hat, effective sizes and the Monte Carlo error of the mean, for each parameter."""
    rows = [
        [
            rhat(one),
            effective_size(one),
            effective_size(one, "tail"),
            one.std(ddof=1) / np.sqrt(effective_size(one, "mean")),
        ]
        for one in np.moveaxis(draws, 2, 0)
    ]
    return pd.DataFrame(np.reshape(rows, (-1, 4)), names, ["rhat", "ess_bulk", "ess_tail", "mcse_mean"])
