"""Find a posterior's modes, and weigh them by Laplace's approximation."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from predprey.arrays import Floats
from predprey.errors import NumericalError
from predprey.inference.sampling.mixture import Mixture, triangular
from predprey.inference.sampling.unit_coordinates import UnitChart

Slope = tuple[float, Floats]  # a log density and its gradient
LogDensity = Callable[[Floats], Slope]

_HOPELESS = 25.0  # below the best log density, more than any difference in width makes up
_WIDEST = 3.0  # standard deviation of a direction that shows no curvature
_FOLLOWED = 4
_SAME_MODE = 1.5  # standard deviations


@dataclass(frozen=True)
class Peak:
    """A local maximum, with a factor of the covariance that its curvature implies.

    In an experiment, those are of the shared parameters. The units' `own` follow them in a `chart`.
    """

    point: Floats
    height: float
    factor: Floats
    own: Floats = field(default_factory=lambda: np.empty(0))
    chart: UnitChart | None = None

    @property
    def whole(self) -> Floats:
        return np.append(self.point, self.own)

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, but for a constant."""
        return self.height + float(np.linalg.slogdet(self.factor)[1])


class AllSteps:
    """BFGS's estimate of the covariance."""

    def __init__(self, size: int) -> None:
        self.covariance = 0.01 * np.eye(size)

    def times(self, gradient: Floats) -> Floats:
        return self.covariance @ gradient

    def learn(self, step: Floats, change: Floats) -> None:
        if (curvature := step @ change) > 0:
            mapped = self.covariance @ change / curvature
            half = step[:, None] * (
                (1 / curvature + mapped @ change / curvature) / 2 * step - mapped
            )
            self.covariance += half + half.T
        else:
            self.covariance *= 2


class RecentSteps:
    """The same with no dense matrix, from a factor for the first coordinates and 1 for the rest."""

    def __init__(self, factor: Floats) -> None:
        self._first, self._pairs = factor @ factor.T, list[tuple[Floats, Floats]]()

    def times(self, gradient: Floats) -> Floats:
        result, shares = gradient.copy(), []
        for step, change in reversed(self._pairs):
            shares.append(step @ result)
            result -= shares[-1] * change
        result[: len(self._first)] = self._first @ result[: len(self._first)]
        for step, change in self._pairs:
            result += step * (shares.pop() - change @ result)
        return result

    def learn(self, step: Floats, change: Floats) -> None:
        if (curvature := step @ change) > 0:
            self._pairs.append((step / curvature**0.5, change / curvature**0.5))


def ascend(
    density: LogDensity,
    x: Floats,
    memory: AllSteps | RecentSteps,
    iterations: int,
    reach: Floats | float = 1.0,
) -> tuple[Floats, float]:
    """A quasi-Newton climb's end, and its height. No step times `reach` is longer than 1.

    SciPy's line searches give up where the density is zero, as it is wherever a solve fails, and
    their overhead is several times the cost of this density.
    """
    height, gradient = density(x)
    for _ in range(iterations if height > -math.inf else 0):
        step = memory.times(gradient)
        gain = float(step @ gradient)
        if not gain > 1e-5:
            break
        length: float = min(1.0, 1 / float(np.abs(step * reach).max()))
        for _ in range(30):
            new_height, new_gradient = density(x + length * step)
            if new_height > height + 1e-4 * length * gain:
                break
            drop = max(float(height + gain * length - new_height), 1e-300)
            best = gain * length / (2 * drop)  # of a parabola
            length *= min(0.5, max(0.1, best))
        else:
            break
        memory.learn(length * step, gradient - new_gradient)
        x, height, gradient = x + length * step, new_height, new_gradient
    return x, height


def climb(density: LogDensity, x: Floats, iterations: int = 400) -> Peak:
    """The peak above a point, with the covariance that the climb suggests."""
    memory = AllSteps(len(x))
    x, height = ascend(density, x, memory, iterations)
    variances, axes = np.linalg.eigh(memory.covariance)
    return Peak(x, height, axes * np.sqrt(variances.clip(1e-30, _WIDEST**2)))


def measured(density: LogDensity, peak: Peak, attempts: int = 4) -> Peak:
    """The peak with its true curvature, from differences of the gradient along its own axes.

    Steps in proportion to the posterior's width keep the solver's error out of the loose
    directions, whose curvature may be a million times less than the tight ones'.
    """
    factor = peak.factor
    for _ in range(attempts):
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
    return distinct([climb(density, x) for x in starts], partial(measured, density))


def distinct(climbed: list[Peak], finish: Callable[[Peak], Peak] = lambda peak: peak) -> list[Peak]:
    """Those among the ends of some climbs."""
    climbed = sorted(climbed, key=lambda peak: -peak.height)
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
            peaks.append(finish(peak))
    return peaks


def annealed(
    stages: Sequence[Callable[[list[Floats]], list[Peak]]], starts: list[Floats]
) -> list[Floats]:
    """The best few peaks of the first stage's climbs, each followed through the others.

    With a filter's fading process noise as the stages, this is multiple shooting: the orbit is
    first let off at every row, and then tied together.
    """
    for stage in stages:
        climbed = sorted(stage(starts), key=lambda peak: -peak.height)
        heights = [math.inf, *(peak.height for peak in climbed)]
        differs = zip(climbed, -np.diff(np.clip(heights, -1e300, None)) > 0.02, strict=True)
        starts = [peak.whole for peak, new in differs if new and peak.height > -math.inf]
        starts = starts[:_FOLLOWED]
    return starts if stages else []


def laplace(peaks: list[Peak]) -> Mixture:
    """The mixture of the peaks' Gaussian approximations."""
    factors = triangular([peak.factor for peak in peaks])
    log_weights = np.array([peak.log_mass for peak in peaks])
    weights = np.exp(log_weights - log_weights.max())
    return Mixture(weights / weights.sum(), np.array([peak.point for peak in peaks]), factors)
