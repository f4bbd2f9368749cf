"""Cover a mode that has a long tail or a funnel with several Gaussians, after any `transport` map.

The sampler treats each as a mode of its own, so it passes between them in one step, and each has a
shape that suits its own part of the posterior.
"""

import contextlib
from dataclasses import replace
from operator import itemgetter

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.inference.samplers.native.mixture import Bend, Mixture
from predprey.inference.samplers.native.transport import Transport

_CHOICES, _MOST_IN_ALL = (1, 2, 3, 6), 14  # numbers of parts
_MOST_WITH_A_MAP, _MOST_AFTER_A_MAP = 3, 2  # in a mode for which a map is tried, and that has one
_MOST_POINTS = 2500
_GAIN = 0.03  # in mean log density, that a further part must bring: each adds a gradient to a draw
_PRIOR_DRAWS = 20  # the weight that the whole mode's covariance has in each part's
_ROUNDS = 15
_CORE, _STRAY = 0.9, 3.0  # a share of the draws, and a distance beyond the usual one
_MOST_FOR_STRAYS = 3
_DRAWS_FOR_A_MAP = 15  # for each coordinate
_OVERLAP = 0.15  # of the lighter mode's draws; as for two equal ones, 2.5 standard deviations apart


def split(
    mixture: Mixture,
    points: Floats,
    shares: Floats,
    rng: np.random.Generator,
    scales: Floats | None = None,
) -> Mixture:
    """Fit each mode afresh to a run's `points` (draw, part, d), counted by their `shares`.

    With `scales`, which hold a large step in each coordinate, a curved mode is straightened first.
    """
    mixture = _joined(mixture.refitted(points, shares), points, shares)
    covers, modes = [], np.unique(mixture.modes).tolist()
    spare = _MOST_IN_ALL - len(modes)
    for in_mode in (mixture.modes == mode for mode in modes):
        cover = Mixture(mixture.weights[in_mode], mixture.means[in_mode], mixture.factors[in_mode])
        if shares[:, in_mode].sum() >= 10 * points.shape[2]:  # fewer draws show no shape
            # A singular covariance means that the chains have hardly moved, and show none either.
            with contextlib.suppress(np.linalg.LinAlgError):
                found = _cover(
                    points[:, in_mode], shares[:, in_mode], 1 + max(spare, 0), rng, scales
                )
                cover = found.with_weight(cover.weights.sum())
                spare -= len(cover.unbent()) - 1
        covers.append(cover)
    return Mixture.joined(covers, modes)


def _cover(
    points: Floats, shares: Floats, most: int, rng: np.random.Generator, scales: Floats | None
) -> Mixture:
    """The better cover of one mode: some Gaussians, or a transport map and Gaussians after it."""
    # Light points are thinned at random, and those that stay count for the others.
    least = max(shares.sum() / _MOST_POINTS, 0.2)
    stays = rng.random(shares.shape) < shares / least
    if scales is None or shares.sum() < _DRAWS_FOR_A_MAP * len(scales):
        return _parts(points[stays], shares[stays].clip(least), most)[1]
    # One point stands for each draw, so that the chains' order shows how slowly they move.
    draws = np.flatnonzero(shares.sum(axis=1) > 0.05)
    part = (shares[draws] / rng.exponential(size=shares[draws].shape)).argmax(axis=1)
    some, weights = points[draws, part], shares[draws].sum(axis=1)
    is_stray = (
        _strays(some, weights, scales) if most > _MOST_AFTER_A_MAP else np.zeros(len(some), bool)
    )
    core = np.flatnonzero(~is_stray)
    core = core[:: 1 + len(core) // _MOST_POINTS]
    _, cover = max(
        _parts(some[core], weights[core], min(most, _MOST_WITH_A_MAP)),
        _straightened(some[core], weights[core], min(most, _MOST_AFTER_A_MAP), scales),
        key=itemgetter(0),
    )
    if not is_stray.any():
        return cover
    share, spread = (
        np.average(is_stray, weights=weights),
        np.cov(some[core].T, aweights=weights[core]),
    )
    _, tails = _parts(some[is_stray], weights[is_stray], _MOST_FOR_STRAYS, spread)
    return Mixture.joined([cover.with_weight(1 - share), tails.with_weight(share)], [0, 0])


def _principal(points: Floats, weights: Floats, scales: Floats) -> Mixture:
    """One Gaussian, whose factor holds the points' principal axes, widest first."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points / scales).T, aweights=weights)))
    factor = (scales[:, None] * axes * np.sqrt(variances.clip(1e-30)))[:, ::-1]
    return Mixture(np.ones(1), np.average(points, 0, weights)[None], factor[None])


def _straightened(
    points: Floats, weights: Floats, most: int, scales: Floats
) -> tuple[float, Mixture]:
    """As `_parts`, but after a transport map."""
    whole = _principal(points, weights, scales)
    transport = Transport.learnt(u := whole.standardised(0, points), weights)
    w, log_jacobians = transport.inverse(u)
    score, parts = _parts(w, weights, most)
    score -= np.average(log_jacobians, 0, weights) + whole.log_volumes[0]
    price = _GAIN + transport.coefficients / weights.sum()
    return score - price, replace(whole, bends={0: Bend(transport, parts)})


def _strays(points: Floats, weights: Floats, scales: Floats) -> Flags:
    """The points in thin tails, which a map of the core does not reach. None, if they are few."""
    distances, size = _principal(points, weights, scales).distances(0, points), len(scales)
    if (distances > np.sqrt(size) + _STRAY - 0.5).sum() < size:
        return np.zeros(len(points), bool)
    core = np.flatnonzero(distances < np.quantile(distances, _CORE))
    core = core[:: 1 + 2 * len(core) // _MOST_POINTS]
    whole = _principal(points[core], weights[core], scales)
    transport = Transport.learnt(whole.standardised(0, points[core]), weights[core])
    distances = np.linalg.norm(transport.inverse(whole.standardised(0, points))[0], axis=1)
    is_stray = distances > np.sqrt(size) + _STRAY
    fewest = max(size, 2)  # one point has no spread
    return is_stray & (fewest <= weights[is_stray].sum() < weights.sum() / 3)


def _joined(mixture: Mixture, points: Floats, shares: Floats) -> Mixture:
    """The mixture, heaviest mode first, with modes that the draws do not keep apart joined."""
    if len(set(modes := mixture.modes.copy())) == 1:
        return mixture
    counted = shares > 0.01
    logs = np.array([mixture.distances(k, points[counted]) ** 2 / -2 for k in range(len(mixture))])
    logs += (np.log(mixture.weights.clip(1e-300)) - mixture.log_volumes)[:, None]
    claims = np.exp(logs - np.logaddexp.reduce(logs)) * shares[counted]
    claims = claims @ np.eye(len(mixture))[np.nonzero(counted)[1]]  # of each part, on each part
    while True:
        member = 1.0 * (modes == np.arange(modes.max() + 1)[:, None])
        between, masses = member @ claims @ member.T, member @ shares.sum(axis=0)
        overlap = np.triu(np.minimum(between, between.T), 1) / np.minimum.outer(
            masses, masses
        ).clip(1)
        if overlap.max() < _OVERLAP:
            return replace(mixture, owners=np.argsort(np.argsort(-masses))[modes])
        first, second = np.unravel_index(overlap.argmax(), overlap.shape)
        modes[modes == second] = first


def _parts(
    points: Floats, weights: Floats, most: int, spread: Floats | None = None
) -> tuple[float, Mixture]:
    """The mean log density of the best Gaussians, less their price, and those Gaussians.

    A covariance `spread` keeps that of a few points from collapsing.
    """
    centre = np.average(points, 0, weights)
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
    if spread is not None:
        covariance += (spread - covariance) * len(centre) / (len(centre) + 2 * weights.sum())
    factor = np.linalg.cholesky(covariance)
    white: Floats = np.linalg.solve(factor, (points - centre).T).T.astype(np.float64)
    numbers = white.shape[1] * (white.shape[1] + 3) / 2  # that each part fits, even to noise
    price = _GAIN + numbers / 2 * (weights**2).sum() / weights.sum() ** 2
    # The parts begin as slices across the direction in which the points are most skewed.
    order = np.argsort(white @ ((weights * (white**2).sum(axis=1)) @ white))
    white, weights = white[order], weights[order]
    fits = [_em(white, weights, parts) for parts in _CHOICES if parts <= most]
    height, shares, means, factors = max(fits, key=lambda fit: fit[0] - price * len(fit[1]))
    score = height - price * len(shares) - np.log(factor.diagonal()).sum()
    return score, Mixture(shares, centre + means @ factor.T, factor @ factors)


def _em(points: Floats, weights: Floats, parts: int) -> tuple[float, Floats, Floats, Floats]:
    """The mean log density, but for a constant, and the weights, means and factors."""
    slices = (weights.cumsum() - weights / 2) * parts // weights.sum()
    member, prior = 1.0 * (slices == np.arange(parts)[:, None]), np.eye(points.shape[1])
    for _ in range(_ROUNDS if parts > 1 else 1):
        member *= weights
        counts = member.sum(axis=1) + 1e-9
        means = member @ points / counts[:, None]
        centred = points - means[:, None]
        scatter = (centred * member[..., None]).mT @ centred + _PRIOR_DRAWS * prior
        factors = np.linalg.cholesky(scatter / (counts + _PRIOR_DRAWS)[:, None, None])
        white = centred @ np.linalg.inv(factors).mT
        heights = np.log(counts / counts.sum()) - np.linalg.slogdet(factors)[1]
        logs = heights[:, None] - np.einsum("kni,kni->kn", white, white) / 2
        member = np.exp(logs - (top := logs.max(axis=0)))
        member /= (total := member.sum(axis=0))
    return float(np.average(top + np.log(total), 0, weights)), counts / counts.sum(), means, factors
