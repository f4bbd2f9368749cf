"""Find a posterior's modes, and weigh them by Laplace's approximation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from predprey.arrays import Floats
from predprey.errors import NumericalError
from predprey.inference.sampling.mixture import Mixture, triangular

LogDensity = Callable[[Floats], tuple[float, Floats]]

_HOPELESS = 25.0  # below the best log density, more than any difference in width makes up
_WIDEST = 3.0  # standard deviation of a direction that shows no curvature
_FOLLOWED = 4
_SAME_MODE = 1.5  # standard deviations


@dataclass(frozen=True)
class Peak:
    """A local maximum, with a factor of the covariance that its curvature implies."""

    point: Floats
    height: float
    factor: Floats

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, but for a constant."""
        return self.height + float(np.linalg.slogdet(self.factor)[1])


def climb(density: LogDensity, x: Floats, iterations: int = 400) -> Peak:
    """BFGS with a bounded step.

    SciPy's line searches give up where the density is zero, as it is wherever a solve fails, and
    their overhead is several times the cost of this density.
    """
    height, gradient = density(x)
    covariance = np.eye(len(x))
    if height == -math.inf:
        return Peak(x, height, covariance)
    covariance *= 0.01
    for _ in range(iterations):
        step = covariance @ gradient
        gain = float(step @ gradient)
        if not gain > 1e-5:
            break
        length: float = min(1.0, 1 / float(np.abs(step).max()))
        for _ in range(30):
            new_height, new_gradient = density(x + length * step)
            if new_height > height + 1e-4 * length * gain:
                break
            drop = max(float(height + gain * length - new_height), 1e-300)
            best = gain * length / (2 * drop)  # of a parabola
            length *= min(0.5, max(0.1, best))
        else:
            break
        step, change = length * step, gradient - new_gradient
        x, height, gradient = x + step, new_height, new_gradient
        if (curvature := step @ change) > 0:
            mapped = covariance @ change / curvature
            half = step[:, None] * (
                (1 / curvature + mapped @ change / curvature) / 2 * step - mapped
            )
            covariance += half + half.T
        else:
            covariance *= 2
    variances, axes = np.linalg.eigh(covariance)
    return Peak(x, height, axes * np.sqrt(variances.clip(1e-30, _WIDEST**2)))


def measured(density: LogDensity, peak: Peak) -> Peak:
    """The peak with its true curvature, from differences of the gradient along its own axes.

    Steps in proportion to the posterior's width keep the solver's error out of the loose
    directions, whose curvature may be a million times less than the tight ones'.
    """
    factor = peak.factor
    for _ in range(4):
        pairs = [
            (density(peak.point - step), density(peak.point + step)) for step in 0.02 * factor.T
        ]
        if any(-math.inf in (before[0], after[0]) for before, after in pairs):
            factor = factor / 4
            continue
        hessian = np.array([(before[1] - after[1]) / 0.04 for before, after in pairs]) @ factor
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        factor = factor @ axes / np.sqrt(np.abs(curvatures).clip(1e-8))
        axes, widths, _ = np.linalg.svd(factor)
        factor = axes * widths.clip(max=_WIDEST)
        if curvatures.min() > 0.3 and curvatures.max() < 3:
            break
    return Peak(peak.point, peak.height, factor)


def find_peaks(density: LogDensity, starts: Iterable[Floats]) -> list[Peak]:
    """The distinct local maxima that might matter, highest first."""
    climbed = sorted((climb(density, x) for x in starts), key=lambda peak: -peak.height)
    if not climbed or climbed[0].height == -math.inf:
        raise NumericalError(
            "The data have zero probability at every starting point. Check that the priors and "
            "fixed values are in the data's units, or use the defaults."
        )
    peaks: list[Peak] = []
    for peak in climbed:
        if peak.height < climbed[0].height - _HOPELESS:
            break
        offsets = (np.linalg.solve(other.factor, peak.point - other.point) for other in peaks)
        if all(np.linalg.norm(offset) > _SAME_MODE for offset in offsets):
            peaks.append(measured(density, peak))
    return peaks


def annealed(densities: list[LogDensity], starts: list[Floats]) -> list[Floats]:
    """The best few peaks of the first density, each followed through the others.

    With a filter's fading process noise as the densities, this is multiple shooting: the orbit is
    first let off at every row, and then tied together.
    """
    for density in densities:
        climbed = sorted((climb(density, x) for x in starts), key=lambda peak: -peak.height)
        heights = [math.inf, *(peak.height for peak in climbed)]
        distinct = zip(climbed, -np.diff(np.clip(heights, -1e300, None)) > 0.02, strict=True)
        starts = [peak.point for peak, new in distinct if new and peak.height > -math.inf]
        starts = starts[:_FOLLOWED]
    return starts if densities else []


def laplace(peaks: list[Peak]) -> Mixture:
    """The mixture of the peaks' Gaussian approximations."""
    factors = triangular([peak.factor for peak in peaks])
    log_weights = np.array([peak.log_mass for peak in peaks])
    weights = np.exp(log_weights - log_weights.max())
    return Mixture(weights / weights.sum(), np.array([peak.point for peak in peaks]), factors)
