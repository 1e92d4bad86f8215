"""Survival data that several test files share."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def rossi():
    from lifelines.datasets import load_rossi

    return load_rossi()


@pytest.fixture(scope="session")
def cohort():
    """120 subjects on a 4×4 map, with two strata, late entry and censoring."""
    rng, n = np.random.default_rng(0), 120
    area, x, arm = 1 + np.arange(n) % 16, rng.normal(size=n), rng.integers(0, 2, n)
    east, north = (area - 1) % 4, (area - 1) // 4
    rate = np.exp(0.7 * x + 0.8 * arm + 0.5 * np.sin(east + north))
    entry = rng.uniform(0, 0.2, n) * (rng.random(n) < 0.4)
    death, end = entry + rng.exponential(1 / rate), entry + rng.uniform(0.3, 2, n)
    table = {"time": np.minimum(death, end), "event": 1 * (death < end), "entry": entry, "x": x}
    return pd.DataFrame(
        {**table, "arm": np.array(["a", "b"])[arm], "area": area, "east": east, "north": north}
    )
