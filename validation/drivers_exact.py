"""The AR(1) and seasonal model of the drivers' deaths, by dense algebra and importance sampling over θ.

    python -m validation.drivers_exact

It uses nothing of the package, and settles the intercept's sd, on which R-INLA and the package disagree.
"""

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from validation.cases import SHARED, cases, fit_case, reference

CASE = "drivers_gaussian_ar1_seasonal"


def exact_intercept(data: pd.DataFrame, draws: int = 6000) -> tuple[float, float, float]:
    """The intercept's posterior mean and sd, and the Monte Carlo error of that sd."""
    n, seen = len(data), data.sqrt_y.notna().to_numpy()
    sums = np.array([np.roll(np.arange(n) < 12, k) for k in range(n - 11)], float)
    seasonal = np.linalg.pinv(sums.T @ sums, 1e-11, hermitian=True)[np.ix_(seen, seen)]
    columns = np.c_[np.ones(n), data.belt, linalg.null_space(sums), data.sqrt_y][seen]
    prior, lags = np.diag(np.r_[0, 0.001, np.zeros(11)]), np.arange(seen.sum())

    def given(theta: np.ndarray) -> tuple[float, float, float]:
        """log p(θ | y) up to a constant, and the intercept's mean and variance."""
        noise, trend, rho, season = theta
        covariance = np.exp(-trend) * linalg.toeplitz(np.tanh(rho / 2) ** lags) + np.exp(-season) * seasonal
        root = linalg.cholesky(covariance + np.exp(-noise) * np.eye(len(lags)), lower=True)
        white = linalg.solve_triangular(root, columns, lower=True)
        x, y = white[:, :-1], white[:, -1]
        spread = np.linalg.inv(x.T @ x + prior)
        mean = spread @ x.T @ y
        value = (np.linalg.slogdet(spread)[1] - y @ (y - x @ mean)) / 2 - np.log(root.diagonal()).sum()
        value += 4 * (noise - np.exp(noise)) + np.log(0.01) / 5 * np.exp(-trend / 2) - trend / 2
        return value - 0.075 * rho**2 + season - 0.1 * np.exp(season), mean[0], spread[0, 0]

    centre, shape = np.array([0.0, -1.0, 3.5, 3.0]), np.diag([0.1, 0.3, 0.5, 0.3])
    for count in (draws // 4, draws):  # the first round only shapes the proposal
        proposal = stats.multivariate_t(centre, 1.3 * shape, df=4, seed=count)
        thetas = proposal.rvs(count)
        thetas = thetas[np.abs(thetas).max(axis=1) < 14]
        values, means, variances = np.array([given(theta) for theta in thetas]).T
        weights = special.softmax(values - proposal.logpdf(thetas))
        centre, shape = weights @ thetas, np.cov(thetas.T, aweights=weights)
    squares = variances + (means - weights @ means) ** 2
    sd = np.sqrt(weights @ squares)
    return weights @ means, sd, np.sqrt(weights**2 @ (squares - sd**2) ** 2) / (2 * sd)


def main() -> None:
    """Print the three answers."""
    if not (SHARED / "data" / "drivers.csv").exists():
        print("The drivers' data are not at hand, so this check is skipped.")
        return
    data = pd.read_csv(SHARED / "data" / "drivers.csv")
    ours, theirs = (
        fit_case(cases()[CASE], data, None).summary_fixed,
        reference(f"r-inla/{CASE}.json")["fixed"],
    )
    print("exact        mean {:.3f}, sd {:.3f} ± {:.3f}".format(*exact_intercept(data)))
    print(f"pyinla_lite  mean {ours['mean'].iloc[0]:.3f}, sd {ours['sd'].iloc[0]:.3f}")
    print(f"R-INLA       mean {theirs['mean'][0]:.3f}, sd {theirs['sd'][0]:.3f}")


if __name__ == "__main__":
    main()
