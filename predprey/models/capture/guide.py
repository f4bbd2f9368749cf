"""A Gaussian stand-in for the samples, fitted to the data once, that steers the sampler and EM.

It starts from local Schnabel estimates. Then it alternates between the parameters that suit the
stand-in and, by expectation propagation, the stand-in that suits the populations they imply.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from predprey.arrays import Floats
from predprey.compiler.routine import Result
from predprey.models.capture.design import Design
from predprey.models.capture.dynamics import AVAILABILITY, INITIAL, SIGMA, jacobians
from predprey.models.capture.likelihood import GUIDED, ROW, STEP
from predprey.models.capture.recaptures import fewest, log_probabilities

_REFERENCE, _PRECISION, _PULL, _FLOOR = (
    ROW.places[name] for name in ("reference", "precision", "pull", "floor")
)
_FREQUENCIES = (0.05, 0.15, 0.4, 0.8)  # radians a step, from which to search
_NODES = np.linspace(-6, 6, 25)
_ROUNDS, _DAMPING = 5, 0.8
_TYPICAL_RATE, _TYPICAL_NOISE = 0.2, 0.03


@dataclass(frozen=True)
class Guide:
    """The kernel's `table`, values of theta that suit it (best first), and the SDs about its path.

    The path and its SDs are in units of population / availability.
    """

    table: Floats
    starts: list[Floats]
    sd: Floats
    beliefs: tuple[Floats, Floats]  # the `centre` and `spread` given to `fit_guide`

    @property
    def path(self) -> Floats:
        return self.table[:, _REFERENCE]

    def site(self, step: int, species: int) -> Floats:
        """A point, and the precision and slope there of one sample's log-likelihood."""
        return np.array(
            [self.table[step, part][species] for part in (_REFERENCE, _PRECISION, _PULL)]
        )


def typical_values(design: Design, availability: Floats) -> tuple[Floats, Floats]:
    """A theta on the data's scale, and loose SDs for its logs."""
    sizes, rate = design.pooled * availability, _TYPICAL_RATE
    rates = rate / sizes[0], rate, rate, rate / sizes[1]
    theta = np.concatenate(
        [rates, _TYPICAL_NOISE * sizes, availability, design.local[0] * availability]
    )
    return theta, np.array([1.25, 1.0, 1.0, 1.25, 1.0, 1.0, 0.5, 0.5, 1.0, 1.0])


def fit_guide(design: Design, centre: Floats, spread: Floats) -> Guide:
    """For a log-normal theta with median `centre`. A `spread` of 0 fixes an entry."""
    table = _first_table(
        design, centre[AVAILABILITY] * np.where(spread > 0, 0.999, 1)[AVAILABILITY]
    )
    climbed = [
        _climb(table, np.where(spread > 0, start, centre), centre, spread)
        for start in _starts(design, centre)
    ]
    theta, *others = (theta for _, theta in sorted(climbed, key=lambda pair: pair[0]))
    for _ in range(_ROUNDS):
        table = _refined(design, table, theta, *_marginals(table, theta, spread))
        theta = _climb(table, theta, centre, spread)[1]
    # With much noise the path keeps to the samples, so it is possible even where others are not.
    noisy = theta.copy()
    noisy[SIGMA] = 0.3 * design.pooled * theta[AVAILABILITY]
    noisy[INITIAL] = design.local[0] * theta[AVAILABILITY]
    sd = np.sqrt(_marginals(table, theta, spread)[1])
    return Guide(table, [theta, *others, noisy], sd, (centre, spread))


def conditional_peak(guide: Guide, theta: Floats, entries: list[int]) -> tuple[Floats, Floats]:
    """The best logs of some entries of theta given the rest, and their covariance's factor."""
    theta, (centre, spread) = theta.copy(), (belief[entries] for belief in guide.beliefs)

    def density(x: Floats) -> tuple[float, Floats]:
        theta[entries], z = np.exp(x), (x - np.log(centre)) / spread
        value, gradient, _ = _evaluate(guide.table, theta)
        return value - float(z @ z) / 2, gradient[entries] * theta[entries] - z / spread

    x, covariance = np.log(theta[entries]), np.diag(spread**2)
    for _ in range(6):  # Newton's method
        value, slope = density(x)
        bend = np.array([slope - density(x + h)[1] for h in 1e-6 * np.eye(len(x))]) / 1e-6
        if not np.isfinite(value + bend.sum()):
            break
        curvatures, axes = np.linalg.eigh((bend + bend.T) / 2 * np.outer(spread, spread))
        axes *= spread[:, None]
        covariance = axes / np.abs(curvatures).clip(1, 1e12) @ axes.T
        step = covariance @ slope
        x = next((x + k * step for k in (1, 0.3, 0.1) if density(x + k * step)[0] > value), x)
        if step @ slope < 0.01:
            break
    return x, np.linalg.cholesky(covariance).astype(float)


def _first_table(design: Design, availability: Floats) -> Floats:
    """Each sample's expected information and score, at the local estimates."""
    sizes = design.local
    share = design.marked / sizes
    expected = design.caught * share
    variance = expected * (1 - share + design.caught * (1 / availability - 1) / sizes)
    weight = expected / sizes / np.maximum(variance, 1e-300)
    precision, pull = weight * expected / sizes, weight * (expected - design.recaptured)
    floor = fewest((design.caught, design.recaptured, design.marked), availability)
    return np.hstack([design.caught, design.marked, sizes, precision, pull, floor])


def _starts(design: Design, centre: Floats) -> list[Floats]:
    availability = centre[AVAILABILITY]
    sizes, first = design.pooled * availability, design.local[0] * availability
    return [
        np.concatenate([(w / sizes[0], w, w, w / sizes[1]), 0.1 * sizes, availability, first])
        for w in _FREQUENCIES
    ]


def _evaluate(table: Floats, theta: Floats) -> Result:
    zeros = np.zeros(2 * len(table))
    return GUIDED.bound(zeros, table)(np.append(theta, zeros[2:]), len(table) * STEP.size)


def _climb(table: Floats, start: Floats, centre: Floats, spread: Floats) -> tuple[float, Floats]:
    free, theta = spread > 0, start.copy()
    # The optimiser's first step has unit length, which must not throw the path far off.
    unit = np.minimum(spread[free], 0.1)

    def cost(x: Floats) -> tuple[float, Floats]:
        theta[free] = centre[free] * np.exp(unit * x)
        value, gradient, _ = _evaluate(table, theta)
        z, slope = unit * x / spread[free], (gradient[: len(theta)] * theta)[free]
        if not np.isfinite(value + slope.sum()):
            return 1e12, np.zeros(len(x))
        return float(z @ z) / 2 - value, unit * (z / spread[free] - slope)

    x = np.log(start[free] / centre[free]) / unit
    if free.any():
        highest = np.full(len(theta), 15.0)
        highest[AVAILABILITY] = -np.log(centre[AVAILABILITY]) - 1e-3
        bounds = np.column_stack([-15 / unit, highest[free] / unit])
        x = minimize(cost, x, jac=True, bounds=bounds, options={"ftol": 1e-7, "maxcor": 20}).x
    return cost(x)[0], theta


def _marginals(table: Floats, theta: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The stand-in's mean and variance of each population, given theta but for its start."""
    steps, p = STEP.split(_evaluate(table, theta).out.reshape(len(table), -1)), theta[AVAILABILITY]
    information, gains, path = steps["information"], steps["gain"], steps["path"]
    tangents = jacobians(theta, table[:-1, _REFERENCE] * p) * p / p[:, None]
    moves, noises = gains[1:] @ tangents, gains[1:] * (theta[SIGMA] / p) ** 2
    prior = np.diag((np.maximum(spread[INITIAL], 1e-6) * path[0]) ** -2)
    covariances = [np.linalg.inv(information[0] + prior)]
    for move, noise in zip(moves, noises, strict=True):
        covariances.append(move @ covariances[-1] @ move.T + noise)
    return path, np.diagonal(covariances, axis1=1, axis2=2)


def _refined(
    design: Design, table: Floats, theta: Floats, mean: Floats, variance: Floats
) -> Floats:
    """Gaussians that move each marginal as the true sample does, about the new path."""
    if not (np.isfinite(mean + variance).all() and (variance > 0).all()):
        return table
    p, precision = theta[AVAILABILITY], table[:, _PRECISION]
    reference = np.maximum(mean, 0.01 * design.pooled)
    pull = table[:, _PULL] - precision * (reference - table[:, _REFERENCE])
    variance = np.maximum(variance, (1e-3 * reference) ** 2 / (1 + design.recaptured))
    offsets = np.sqrt(variance) * _NODES[:, None, None]
    logs = log_probabilities(
        (reference + offsets) * p, design.caught, design.recaptured, design.marked, p
    )[0]
    logs -= (reference + offsets - mean) ** 2 / variance / 2
    logs -= offsets * (pull - precision * offsets / 2)
    with np.errstate(invalid="ignore"):
        weights = np.exp(logs - logs.max(axis=0))
    weights /= weights.sum(axis=0)
    shift = (weights * offsets).sum(axis=0)
    tilted = np.maximum((weights * (offsets - shift) ** 2).sum(axis=0), variance / 16)
    firmer = np.maximum(1 / tilted - 1 / variance, -precision)
    harder = shift * (1 / variance + firmer) - (mean - reference) / variance
    precision, pull = (
        old + _DAMPING * np.nan_to_num(new) for old, new in ((precision, firmer), (pull, harder))
    )
    return np.hstack([design.caught, design.marked, reference, precision, pull, table[:, _FLOOR]])
