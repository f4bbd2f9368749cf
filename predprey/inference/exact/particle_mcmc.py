"""Particle marginal Metropolis-Hastings, with proposals that do not depend on the chain's state.

So the filters can all run at once. The proposal starts as the fast posterior, and moves to the
exact one in rounds of tempered importance sampling. It is fixed before the chains begin.
"""

from typing import NamedTuple

import numpy as np
import scipy  # it loads scipy.stats, which is slow, only on first use
from scipy import special

from predprey.arrays import Floats, Ints
from predprey.inference.densities.family import Density
from predprey.inference.exact.runs import Precision, Runs
from predprey.inference.exact.weights import Weighted, with_particles
from predprey.inference.importance import effective_size, resampled
from predprey.inference.sample import Sample
from predprey.inference.samplers.interface import RawDraws
from predprey.models.draws import Draws

_CENTRES, _ROUND, _MOST_ROUNDS = 300, 1500, 10
_STEADY = 0.1  # the share of a round's draws that its tempered weights must be worth
_BLOCK = 2000  # proposals whose paths are in memory at once
_NOISE = 0.8  # the wanted SD of a log-likelihood
STEPS = 3  # for each draw that is kept, in the first run


class Proposal:
    """A mixture of Student-t kernels about some points, shrunk so that it is little wider than they
    are, and one wide Student-t law that covers the tails.
    """

    _SHRINKAGE, _FREEDOM = 0.6, 12.0
    _WIDE_SHARE, _WIDE_SCALE, _WIDE_FREEDOM = 0.15, 1.2, 4.0

    def __init__(self, points: Floats, log_weights: Floats, rng: np.random.Generator) -> None:
        weights, self._rng = special.softmax(log_weights), rng
        self._mean, size = weights @ points, points.shape[1]
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights + 1e-300, ddof=0))
        # Few draws in many dimensions would leave some direction with no spread at all.
        doubt = min(1.0, (size / effective_size(log_weights)) ** 2)
        covariance += doubt * np.atleast_2d(np.cov(points.T)) + 1e-12 * np.eye(size)
        self._factor = np.linalg.cholesky(covariance)
        self._centres = self._SHRINKAGE * self._scores(
            points[resampled(log_weights, _CENTRES, rng)]
        )
        kernel, wide = (1 - self._SHRINKAGE**2) * np.eye(size), self._WIDE_SCALE**2 * np.eye(size)
        self._kernel = scipy.stats.multivariate_t(shape=kernel, df=self._FREEDOM, seed=rng)
        self._wide = scipy.stats.multivariate_t(shape=wide, df=self._WIDE_FREEDOM, seed=rng)

    def _scores(self, points: Floats) -> Floats:
        return np.linalg.solve(self._factor, (points - self._mean).T).T

    def draw(self, count: int) -> tuple[Floats, Floats]:
        """Some points, and the log density at each, up to a constant."""
        near, far = (law.rvs(count).reshape(count, -1) for law in (self._kernel, self._wide))
        near += self._rng.choice(self._centres, count)
        scores = np.where(self._rng.random((count, 1)) < self._WIDE_SHARE, far, near)
        of_kernels = [self._kernel.logpdf(scores - centre) for centre in self._centres]
        narrow = special.logsumexp(of_kernels, axis=0) + np.log((1 - self._WIDE_SHARE) / _CENTRES)
        density = np.logaddexp(narrow, self._wide.logpdf(scores) + np.log(self._WIDE_SHARE))
        return self._mean + scores @ self._factor.T, density


def _tempered(ratios: Floats) -> tuple[Floats, bool]:
    """Log weights to the highest power, up to 1, that leaves them steady; and whether that is 1."""
    ratios = np.maximum(ratios - max(ratios.max(), -1e12), -1e12)
    least = _STEADY * min(len(ratios), _ROUND)

    def spare(power: float) -> float:
        return effective_size(power * ratios) - least

    is_whole = spare(1.0) >= 0
    return ratios * (1.0 if is_whole else scipy.optimize.brentq(spare, 0.0, 1.0)), is_whole


class _Proposed(NamedTuple):
    """Each has an entry for each point. `ratios` are the logs of the exact posterior's density over
    the proposal's.
    """

    points: Floats
    ratios: Floats
    outputs: Floats
    smoothed: Floats
    filtered: Floats


class ParticleChains:
    """It starts from a fast sample whose weights have degenerated. Not all of those may be 0."""

    def __init__(
        self, density: Density, runs: Runs, weighted: Weighted, precision: Precision
    ) -> None:
        self._density, self._runs, self._fast = density, runs, weighted.fast
        self.precision, draws = precision, weighted.fast.posterior.draws
        weights, _ = _tempered(weighted.ratios)
        chosen = weighted.places[resampled(weights, _ROUND, runs.rng)]
        points = np.array([density.point({k: v[i] for k, v in draws.items()}) for i in chosen])
        self._proposal = Proposal(points, np.zeros(_ROUND), runs.rng)
        runs.say("The weights are too uneven, so particle MCMC takes over. Adapting its proposal.")
        for _ in range(_MOST_ROUNDS):
            proposed = self._proposed(_ROUND, keeps_paths=False)
            if self._adapt(proposed.points, proposed.ratios):
                break

    def _draws(self, points: Floats) -> tuple[Floats, Floats, Draws]:
        """The fast density's outputs at some points, its log, and the variables."""
        padded = np.pad(points, ((0, 0), (0, self._density.latents)))
        outputs = self._density.bound.each(padded, self._density.outputs.size)
        log_density, _, values = self._density.unpack(outputs)
        if latent := self._density.model.latent:
            values[latent] = padded[:, points.shape[1] :]
        return outputs, log_density, values

    def _proposed(self, count: int, keeps_paths: bool) -> _Proposed:
        points, log_proposal = self._proposal.draw(count)
        outputs, log_density, draws = self._draws(points)
        is_possible = np.isfinite(log_density)
        draws = {name: values[is_possible] for name, values in draws.items()}
        estimates = self._runs.at(draws, self.precision.particles, keeps_paths)
        ratios = np.full(count, -np.inf)
        smoothed, filtered = (np.zeros((count, *estimates.smoothed.shape[1:])) for _ in range(2))
        ratios[is_possible] = estimates.log_likelihood - self._runs.gaussian(draws)
        smoothed[is_possible], filtered[is_possible] = estimates.smoothed, estimates.filtered
        ratios = np.nan_to_num(ratios + log_density - log_proposal, nan=-np.inf, neginf=-np.inf)
        return _Proposed(points, ratios, outputs, smoothed, filtered)

    def _adapt(self, points: Floats, ratios: Floats) -> bool:
        """Move the proposal toward the posterior. Returns whether it could go the whole way."""
        weights, is_whole = _tempered(ratios)
        self._proposal = Proposal(points, weights, self._runs.rng)
        likely = self._draws(points[resampled(weights, _CENTRES, self._runs.rng)])[2]
        self.precision = self._runs.precision_for(likely, _NOISE, 10 * _ROUND, are_fast=False)
        return is_whole

    def run(self, shape: tuple[int, ...], steps: int) -> Sample:
        """Chains of this shape, with so many `steps` for each draw."""
        (chains, draws), rng = shape, self._runs.rng
        self._runs.say(
            f"Particle MCMC: {chains * draws * steps:,} steps, each with a filter of "
            f"{self.precision.particles:,} particles."
        )
        first = self._proposed(_BLOCK // 4, keeps_paths=True)
        starts = np.argmax(first.ratios + rng.gumbel(size=(chains, len(first.ratios))), axis=1)
        state = _Proposed(*(part[starts] for part in first))
        kept = _Proposed(*(np.empty((chains, draws, *part.shape[1:])) for part in state))
        points, ratios, length = [], [], max(1, _BLOCK // (chains * steps))
        for begun in range(0, draws, length):
            count = min(length, draws - begun)
            block = self._proposed(count * steps * chains, keeps_paths=True)
            both = _Proposed(*map(np.concatenate, zip(state, block, strict=True)))
            places = _walked(both.ratios, chains, rng)[steps - 1 :: steps].T
            for whole, part in zip(kept, both, strict=True):
                whole[:, begun : begun + count] = part[places]
            state = _Proposed(*(part[places[:, -1]] for part in both))
            points.append(block.points)
            ratios.append(block.ratios)
        self.ratios, self._points = np.concatenate(ratios), np.concatenate(points)
        return self._sample(kept)

    def adapt_again(self) -> None:
        """Use the last run's proposals to improve the next run's."""
        self._adapt(self._points, self.ratios)

    def _sample(self, kept: _Proposed) -> Sample:
        shape = kept.ratios.shape
        latents = self._runs.rng.standard_normal((*shape, self._density.latents))
        statistics = {"diverging": np.zeros(shape, bool), "mode": np.zeros(shape, int)}
        fast = self._fast
        rest = fast.convergence.left_out, fast.search_seconds, fast.sampling_seconds
        raw = RawDraws(
            kept.outputs, latents, statistics, np.ones((*shape, 1)), kept.points[..., :0], *rest
        )
        sample = Sample.of(self._density, raw)
        paths = (x.reshape(-1, *x.shape[2:]) for x in (kept.smoothed, kept.filtered))
        return sample.with_posterior(with_particles(sample.posterior, *paths))


def _walked(ratios: Floats, chains: int, rng: np.random.Generator) -> Ints:
    """(step, chain): each chain's place. The first `ratios` are their states', and then come the
    proposals' for each step in turn.
    """
    offered = np.arange(len(ratios)).reshape(-1, chains)
    places, thresholds = offered.copy(), -rng.exponential(size=offered.shape)
    with np.errstate(invalid="ignore"):
        for step in range(1, len(offered)):
            is_taken = ratios[offered[step]] - ratios[places[step - 1]] > thresholds[step]
            places[step] = np.where(is_taken, offered[step], places[step - 1])
    return places[1:]
