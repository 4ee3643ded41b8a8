"""Relative forecast errors as an AR(1) process (Esmat et al. 2018, equation 19)."""

import math

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.compiled import compiled

# Keeps 1 + error positive, so that a load never turns into generation.
_LOWEST_ERROR = -0.95


def draw_errors(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    mape: float,
    autocorrelation: float,
    correlation: float = 0.0,
) -> Floats:
    """Draw errors e such that outcome = forecast * (1 + e).

    Args:
        rng: The stream to draw from.
        shape: (steps, ..., places). Axes in between are independent scenarios.
        mape: The mean of |e|, as a fraction.
        autocorrelation: The correlation of e between one step and the next.
        correlation: The correlation of e between any two places.
    """
    errors = correlated_normals(rng, shape, autocorrelation, correlation)
    # The mean of |x| is sqrt(2 / pi) for a standard normal x.
    errors *= mape * math.sqrt(math.pi / 2)
    return np.maximum(errors, _LOWEST_ERROR, out=errors)


def correlated_normals(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    autocorrelation: float,
    correlation: float = 0.0,
) -> Floats:
    """Draw standard normal values. The arguments are those of `draw_errors`."""
    shared = rng.standard_normal((*shape[:-1], 1))
    errors = rng.standard_normal(shape)
    errors *= math.sqrt(1 - correlation)
    errors += math.sqrt(correlation) * shared
    errors[1:] *= math.sqrt(1 - autocorrelation**2)
    _carry_over(errors.reshape(len(errors), math.prod(shape[1:])), float(autocorrelation))
    return errors


@compiled
def _carry_over(errors: Floats, share: float) -> None:
    """Add a share of each row to the next, one after the other."""
    steps, series = errors.shape
    for step in range(1, steps):
        for at in range(series):
            errors[step, at] += share * errors[step - 1, at]
