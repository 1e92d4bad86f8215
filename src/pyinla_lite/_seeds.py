"""The one way that a user's `seed` becomes random numbers."""

from typing import Any

import numpy as np

from pyinla_lite.errors import InputError


def generator(seed: Any) -> np.random.Generator:
    """A generator from None, a whole number, or a generator."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, or a NumPy generator, not {seed!r}."
        ) from None
