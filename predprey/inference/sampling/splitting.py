"""Cover a mode that has an arm or a funnel with several Gaussians.

The sampler treats each as a mode of its own, so it passes between them in one step, and each has a
shape that suits its own part of the posterior.
"""

import numpy as np
from scipy import special

from predprey.arrays import Floats
from predprey.inference.sampling.mixture import Mixture

_MOST_PARTS, _MOST_IN_ALL = 3, 6
_MOST_POINTS = 4000
_GAIN = 0.2  # in mean log density, that a further part must bring: each adds a gradient's cost
_PRIOR_DRAWS = 20  # the weight that the whole mode's covariance has in each part's


def split(mixture: Mixture, points: Floats, shares: Floats, rng: np.random.Generator) -> Mixture:
    """Fit each mode afresh to a run's `points` (draw, part, d), counted by their `shares`."""
    pieces, spare = [], _MOST_IN_ALL - len(set(mixture.modes))
    for mode in np.unique(mixture.modes):
        own = mixture.modes == mode
        weights = shares[:, own].ravel()
        if weights.sum() < 10 * points.shape[2]:  # too few draws to show a shape
            kept = mixture.refitted(points, shares)
            pieces.append((kept.weights[own], kept.means[own], kept.factors[own], mode))
            continue
        count = min(_MOST_POINTS, int(weights.sum()))
        drawn = rng.choice(
            points[:, own].reshape(len(weights), -1), count, p=weights / weights.sum()
        )
        parts, means, factors = _parts(drawn, min(_MOST_PARTS, 1 + max(spare, 0)), rng)
        pieces.append((parts * weights.sum() / len(shares), means, factors, mode))
        spare -= len(parts) - 1
    weights, means, factors = (np.concatenate([piece[i] for piece in pieces]) for i in range(3))
    modes = np.concatenate([np.full(len(piece[0]), piece[3]) for piece in pieces])
    return Mixture(weights.clip(1e-9), means, factors, modes)


def _parts(points: Floats, most: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    centre, factor = points.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
    white = np.linalg.solve(factor, (points - centre).T).T
    numbers = white.shape[1] * (white.shape[1] + 3) / 2  # that each part fits, even to noise
    price = _GAIN + numbers / len(white)
    fits = [_em(white, parts, rng) for parts in range(1, most + 1) for _ in range(min(parts, 2))]
    _, weights, means, factors = max(fits, key=lambda fit: fit[0] - price * len(fit[1]))
    return weights, centre + means @ factor.T, factor @ factors


def _em(
    points: Floats, parts: int, rng: np.random.Generator
) -> tuple[float, Floats, Floats, Floats]:
    """The mean log density, but for a constant, and the weights, means and factors."""
    member, prior = (
        rng.dirichlet(np.ones(parts), len(points)).T,
        _PRIOR_DRAWS * np.eye(points.shape[1]),
    )
    for _ in range(40 if parts > 1 else 1):
        counts = member.sum(axis=1) + 1e-9
        means = member @ points / counts[:, None]
        centred = points - means[:, None]
        scatter = (centred * member[..., None]).mT @ centred + prior
        factors = np.linalg.cholesky(scatter / (counts + _PRIOR_DRAWS)[:, None, None])
        distances = ((centred @ np.linalg.inv(factors).mT) ** 2).sum(axis=2)
        logs = (np.log(counts / len(points)) - np.linalg.slogdet(factors)[1])[
            :, None
        ] - distances / 2
        member = special.softmax(logs, axis=0)
    return float(special.logsumexp(logs, axis=0).mean()), counts / counts.sum(), means, factors
