"""Vector autoregressions of the log counts: the plain baseline, and a Bayesian one."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from predprey.arrays import Floats
from predprey.data.spectrum import peaks
from predprey.errors import InputError
from predprey.forecasting.pooling.tracks import History, ageing, lagged

_MOST_LAGS = 16
_FREEDOM = 2  # of the inverse-Wishart prior beyond the number of species: the fewest with a mean
_TIGHTNESS, _DECAY = (0.1, 0.2, 0.4, 0.8), (0.5, 1.0, 2.0)  # of the Minnesota prior
# The next three were chosen on the development series of docs/evidence/forecasts.md.
_DAMPING = 0.7  # in each step, of the cycle that one prior is centred on
_OLDEST_WEIGHT = 0.4
_TEMPER = 4.0  # one-step evidence overstates which prior will forecast best further ahead


def _continued(
    state: Floats, outside: Floats, coefficients: Floats, roots: Floats, rng: np.random.Generator
) -> Floats:
    """One step for each row of `outside`, whose terms follow the lags among the coefficients."""
    size, lags = roots.shape[1], len(state)
    state, paths = np.tile(state, (len(roots), 1)), np.empty((len(roots), len(outside), size))
    for step, terms in enumerate(outside):
        noise = (roots @ rng.standard_normal((len(roots), size, 1)))[..., 0]
        mean = np.einsum("dk,dks->ds", state, coefficients[:, :lags])
        paths[:, step] = mean + terms @ coefficients[:, lags:] + noise
        state = np.hstack([paths[:, step], state[:, :-size]])
    return paths


def var2(logs: Floats, steps: int, count: int, rng: np.random.Generator) -> Floats:
    """Paths (draw, step, species) of a VAR(2) with intercept, fitted by least squares."""
    past, size = lagged(logs, 2)[1:], logs.shape[1]
    design = np.column_stack([past, np.ones(len(past))])[:-1]
    if (freedom := len(design) - design.shape[1]) < size:
        raise InputError(f"A VAR(2) needs at least {3 * size + 3} steps of data.")
    coefficients = np.linalg.lstsq(design, logs[2:])[0]
    errors = logs[2:] - design @ coefficients
    root = np.linalg.cholesky(errors.T @ errors / freedom + 1e-12 * np.eye(size))
    many = np.tile(coefficients, (count, 1, 1)), np.tile(root, (count, 1, 1))
    return _continued(past[-1], np.ones((steps, 1)), *many, rng)


class BayesianVar:
    """The posterior under conjugate Minnesota priors, averaged by marginal likelihood.

    See Giannone, Lenza and Primiceri (2015). Long lags let it remember a whole cycle.
    """

    def __init__(self, tracks: Sequence[History]) -> None:
        longest = max((track.values for track in tracks), key=len)
        lags = self._lags = int(np.clip(len(longest) // 3, 2, _MOST_LAGS))
        design = np.vstack(
            [np.hstack([lagged(x.values, lags)[:-1], _outside(x)[1:]]) for x in tracks]
        )
        roots, size = np.sqrt(ageing(tracks, _OLDEST_WEIGHT))[:, None], longest.shape[1]
        known, outcomes = design * roots, np.vstack([track.values[1:] for track in tracks]) * roots
        changes = np.vstack([np.diff(track.values, axis=0) for track in tracks])
        noise, products = changes.var(axis=0).clip(1e-6) / 2, known.T @ known
        self._freedom, self._posteriors, evidence = size + _FREEDOM + (roots**2).sum(), [], []
        means = _prior_means(longest, design.shape[1])
        for tightness, decay, mean in itertools.product(_TIGHTNESS, _DECAY, means):
            by_lag = tightness**2 / np.arange(1, lags + 1)[:, None] ** (2 * decay) / noise
            variances = np.append(by_lag, np.full(len(mean) - by_lag.size, 1 / noise.mean()))
            precision = products + np.diag(1 / variances)
            fitted = np.linalg.solve(precision, known.T @ outcomes + mean / variances[:, None])
            errors, moved = outcomes - known @ fitted, (fitted - mean) / np.sqrt(variances)[:, None]
            scatter = np.diag(noise) + errors.T @ errors + moved.T @ moved
            self._posteriors.append((fitted, precision, scatter))
            volumes = np.linalg.slogdet(precision * variances)[1], np.linalg.slogdet(scatter)[1]
            evidence.append(-(size / 2 * volumes[0] + self._freedom / 2 * volumes[1]) / _TEMPER)
        self._weights = special.softmax(evidence)

    def paths(self, track: History, count: int, rng: np.random.Generator) -> Floats:
        coefficients, roots, shares = [], [], rng.multinomial(count, self._weights)
        for (fitted, precision, scatter), share in zip(self._posteriors, shares, strict=True):
            if share:
                covariances = stats.invwishart.rvs(self._freedom, scatter, share, rng)
                roots.append(np.linalg.cholesky(covariances.reshape(-1, *scatter.shape)))
                factor = np.linalg.cholesky(np.linalg.inv(precision))
                white = rng.standard_normal((share, *fitted.shape))
                coefficients.append(fitted + factor @ white @ roots[-1].mT)
        state, outside = lagged(track.values, self._lags)[-1], _outside(track)[len(track.values) :]
        return _continued(state, outside, np.vstack(coefficients), np.vstack(roots), rng)


def _outside(track: History) -> Floats:
    return np.column_stack([np.ones(len(track.waves)), track.waves])


def _prior_means(values: Floats, terms: int) -> list[Floats]:
    """Coefficients to shrink toward: fading memory, a random walk, and a damped cycle."""
    size = values.shape[1]
    last, before = (np.eye(terms, size, -row) for row in (0, size))
    (turn,) = peaks(np.arange(float(len(values))), values, 1.0, 1)
    return [last / 2, last, 2 * _DAMPING * np.cos(turn) * last - _DAMPING**2 * before]
