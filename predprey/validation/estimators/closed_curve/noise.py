"""The bivariate Ornstein-Uhlenbeck error of the log counts, at any times.

`steps` are the gaps between counts in units of the series' spacing, so that successive errors
have correlation phi ** steps. Errors have shape (..., time, species), and leading axes are
replicates, which a bootstrap handles all at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.validation.estimators.common import check_between

_HIGHEST_CORRELATION = 0.99


class Noise(NamedTuple):
    """Standard deviation, correlation at the series' spacing, and correlation between species."""

    sigma: Floats
    phi: Floats
    rho: Floats


def check_noise(sigma: float, phi: float, rho: float) -> None:
    """Raise unless these are the parameters of a stationary process."""
    check_between("sigma", sigma)
    check_between("rho", rho, -1, 1)
    if phi != 0:
        check_between("phi", phi, 0, 1)


def noise_moments(errors: Floats, steps: Floats) -> Noise:
    """Nkurunziza's (29) to (31), held within the range that the process allows."""
    variance = np.maximum(errors.var(axis=-2).mean(axis=-1), 1e-300)
    before, after = errors[..., :-1, :], errors[..., 1:, :]
    squares = np.maximum((before**2).sum(axis=-2, keepdims=True), 1e-300)
    phi = (after * before / squares).sum(axis=-2).mean(axis=-1)
    if np.ptp(steps) > 1e-9 or abs(steps[0] - 1) > 1e-9:
        phi = _uneven_phi(phi, (before**2 / squares).mean(axis=-1), steps)
    phi = np.clip(phi, 0, _HIGHEST_CORRELATION)
    kept = phi[..., None] ** steps
    fresh = after - kept[..., None] * before
    rho = (fresh.prod(axis=-1) / (1 - kept**2)).mean(axis=-1) / variance
    return Noise(np.sqrt(variance), phi, np.clip(rho, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION))


def _uneven_phi(observed: Floats, weights: Floats, steps: Floats) -> Floats:
    """By bisection, the phi under which (30) is expected to take its `observed` value."""
    phi = np.zeros_like(observed)
    for half in 0.5 ** np.arange(1, 18):
        expected = (weights * (phi + half)[..., None] ** steps).sum(axis=-1)
        phi = phi + half * (expected < observed)
    return phi


def simulate_errors(noise: Noise, steps: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` stationary paths, by the recursion (6)."""
    errors = rng.standard_normal((count, len(steps) + 1, 2))
    errors[..., 1] = noise.rho * errors[..., 0] + np.sqrt(1 - noise.rho**2) * errors[..., 1]
    if noise.phi == 0:
        return noise.sigma * errors
    kept = noise.phi**steps
    errors[:, 1:] *= np.sqrt(1 - kept**2)[:, None]
    for i, share in enumerate(kept):
        errors[:, i + 1] += share * errors[:, i]
    return noise.sigma * errors


def mean_weights(phi: ArrayLike, steps: Floats) -> Floats:
    """The weights σ²Υ⁻¹e of the generalised mean, shape (..., time). They sum to ζ_N.

    Applied to the differences Δ, they give Nkurunziza and Ahmed's T₁ (3.4) and T₂ (3.5).
    """
    kept = np.asarray(phi, float)[..., None] ** steps
    weights = np.ones((*kept.shape[:-1], len(steps) + 1))
    weights[..., 1:] = 1 / (1 + kept)
    weights[..., :-1] -= kept / (1 + kept)
    return weights


def variance_of_sum(weights: Floats, noise: Noise, steps: Floats) -> Floats:
    """The variance of Σ weights · errors, for weights of shape (replicate, time, species)."""
    kept = noise.phi[:, None] ** steps
    # Each independent innovation reaches the sum through its own time and all later ones.
    reach = weights.copy()
    for i in reversed(range(len(steps))):
        reach[:, i] += kept[:, i, None] * reach[:, i + 1]
    terms = (reach**2).sum(axis=-1) + 2 * noise.rho[:, None] * reach.prod(axis=-1)
    return noise.sigma**2 * (terms[:, 0] + (terms[:, 1:] * (1 - kept**2)).sum(axis=-1))
