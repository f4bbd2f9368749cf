"""Each species' next value as a smooth function of the last few: a Gaussian process on lags.

This is the Bayesian form of empirical dynamic modelling (Munch, Poynor and Arriaza, 2017). Its
settings are averaged over a grid by their marginal likelihood, with the variance integrated out.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from predprey.arrays import Flags, Floats
from predprey.forecasting.pooling.tracks import History, ageing, lagged

# All were chosen on the development series of docs/evidence/forecasts.md.
_MOST_LAGS, _MOST_STEPS = 6, 250
_FADING, _OTHERS = (0.35, 0.7, 0.95), (0.3, 1.0)  # the say of each further lag, and other species
_LENGTHS, _LINEAR = (1.5, 3.0, 6.0), (0.05, 0.5)  # the kernel's reach, and its linear part
_NOISES = (0.03, 0.1, 0.3, 1.0)  # against the function's own variance
_MEMORY, _LEVEL, _SEASON = 0.5, 0.1, 1.5  # the prior mean's slope, its variance, the waves' say
_OLDEST_WEIGHT, _TEMPER = 0.5, 2.0
_FREEDOM = 5  # of the Student shocks
_KEPT = 10  # settings that stand for their posterior
_BEYOND = 3.0  # standard deviations past the values seen, at which a path stops


class _Kernel(NamedTuple):
    scales: Floats
    length: float
    linear: float

    def between(self, some: Floats, others: Floats) -> Floats:
        some, others = some * self.scales, others * self.scales
        products = some @ others.T
        squares = (some**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * products
        return np.exp(squares * (-0.5 / self.length**2)) + self.linear * products + _LEVEL

    def variances(self, points: Floats) -> Floats:
        return np.asarray(1 + self.linear * ((points * self.scales) ** 2).sum(axis=1) + _LEVEL)


class _Function(NamedTuple):
    """One setting's posterior. `whitening` undoes the covariance of the steps that were seen."""

    kernel: _Kernel
    whitening: Floats
    white: Floats
    noise: float
    variance: float

    def draw(self, points: Floats, seen: Floats, rng: np.random.Generator) -> Floats:
        near = self.kernel.between(points, seen) @ self.whitening
        doubt = (self.kernel.variances(points) - (near**2).sum(axis=1)).clip(0)
        spread = np.sqrt(self.variance * (self.noise + doubt) * (_FREEDOM - 2) / _FREEDOM)
        return near @ self.white + spread * rng.standard_t(_FREEDOM, len(points))


class GaussianProcess:
    def __init__(self, tracks: Sequence[History]) -> None:
        values = np.vstack([track.values for track in tracks])
        self._lags = int(np.clip(max(len(track.values) for track in tracks) // 4, 2, _MOST_LAGS))
        self._limits = values.min(axis=0) - _BEYOND, values.max(axis=0) + _BEYOND
        points = [np.hstack([self._past(track)[:-1], track.waves[1:]]) for track in tracks]
        changes = np.vstack([track.values[1:] - _MEMORY * track.values[:-1] for track in tracks])
        weights = ageing(tracks, _OLDEST_WEIGHT)
        # The cost is cubic in the steps. One series keeps its latest, and units a share of each.
        spread = np.unique(np.linspace(0, len(weights) - 1, _MOST_STEPS).round().astype(int))
        kept = spread if len(tracks) > 1 else slice(-_MOST_STEPS, None)
        self._seen = np.vstack(points)[kept]
        self._functions = [
            self._learnt(change, weights[kept], np.arange(values.shape[1]) == species)
            for species, change in enumerate(changes[kept].T)
        ]

    def _past(self, track: History) -> Floats:
        return lagged(track.values - track.values[0], self._lags) + np.tile(
            track.values[0], self._lags
        )

    def _learnt(self, changes: Floats, weights: Floats, is_own: Flags) -> list[_Function]:
        """Equally likely functions for one species."""
        roots, functions, evidence = np.sqrt(weights)[:, None], [], []
        for fading, others, *shape in itertools.product(_FADING, _OTHERS, _LENGTHS, _LINEAR):
            scales = np.outer(fading ** np.arange(self._lags), np.where(is_own, 1, others))
            waves = np.full(self._seen.shape[1] - scales.size, _SEASON)
            kernel = _Kernel(np.append(scales, waves), *shape)
            sizes, axes = np.linalg.eigh(kernel.between(self._seen, self._seen) * roots * roots.T)
            for noise in _NOISES:
                whitening = axes * roots / np.sqrt(sizes + noise)
                white = changes @ whitening
                squares = float(white @ white) + 0.1
                evidence.append(-np.log(sizes + noise).sum() - (len(changes) + 2) * np.log(squares))
                functions.append(
                    _Function(kernel, whitening, white, noise, squares / weights.sum())
                )
        shares = special.softmax(np.array(evidence) / (2 * _TEMPER)).cumsum()
        return [functions[at] for at in np.searchsorted(shares, (np.arange(_KEPT) + 0.5) / _KEPT)]

    def paths(self, track: History, count: int, rng: np.random.Generator) -> Floats:
        waves, size = track.waves[len(track.values) :], track.values.shape[1]
        state, paths = (
            np.tile(self._past(track)[-1], (count, 1)),
            np.empty((count, len(waves), size)),
        )
        draws = [np.array_split(rng.permutation(count), _KEPT) for _ in range(size)]
        for step, now in enumerate(waves):
            points = np.hstack([state, np.tile(now, (count, 1))])
            for species, functions in enumerate(self._functions):
                for function, drawn in zip(functions, draws[species], strict=True):
                    paths[drawn, step, species] = function.draw(points[drawn], self._seen, rng)
            paths[:, step] = (paths[:, step] + _MEMORY * state[:, :size]).clip(*self._limits)
            state = np.hstack([paths[:, step], state[:, :-size]])
        return paths
