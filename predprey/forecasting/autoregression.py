"""Vector autoregressions of the log counts: the plain baseline, and a Bayesian one."""

import itertools

import numpy as np
from scipy import special, stats

from predprey.arrays import Floats
from predprey.data import Series
from predprey.errors import InputError
from predprey.models.ode.spectrum import peaks

_MOST_LAGS = 16
_FREEDOM = 2  # of the inverse-Wishart prior beyond the number of species: the fewest with a mean
_TIGHTNESS, _DECAY = (0.1, 0.2, 0.4, 0.8), (0.5, 1.0, 2.0)  # of the Minnesota prior
# The next four were chosen on the series in docs/forecasting.md.
_POWERS = (0.0, 0.4)  # Box-Cox: troughs are often noisier in the logs than peaks
_DAMPING = 0.7  # in each step, of the cycle that one prior is centred on
_OLDEST_WEIGHT = 0.4  # of the first count against the last, since dynamics drift
_TEMPER = 4.0  # one-step evidence overstates which prior will forecast best further ahead


def regular_logs(series: Series) -> Floats:
    """Log counts at the usual spacing, ending at the last row: (step, species).

    Each step takes the nearest count within half a step, and a straight line across gaps. A zero
    stands as half of the species' smallest count.
    """
    step = series.spacing
    steps = min(round(np.ptp(series.time) / step), 10 * len(series))
    grid, columns = series.time[-1] - step * np.arange(steps, -1, -1), []
    for counts in series.counts.T:
        time, counts = series.time[np.isfinite(counts)], counts[np.isfinite(counts)]
        logs = np.log(np.maximum(counts, counts[counts > 0].min() / 2))
        nearest = np.interp(grid, time, np.arange(len(time))).round().astype(int)
        close = np.abs(time[nearest] - grid) <= step / 2
        columns.append(np.where(close, logs[nearest], np.interp(grid, time, logs)))
    return np.column_stack(columns)


def _lagged(logs: Floats, lags: int) -> Floats:
    """For each step from `lags` to one past the end: 1, then the counts before it, latest first."""
    past = [logs[lags - lag : len(logs) + 1 - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(logs) + 1 - lags), *past])


def _continued(
    state: Floats, coefficients: Floats, roots: Floats, steps: int, rng: np.random.Generator
) -> Floats:
    size = roots.shape[1]
    state, paths = np.tile(state, (len(roots), 1)), np.empty((len(roots), steps, size))
    for step in range(steps):
        noise = (roots @ rng.standard_normal((len(roots), size, 1)))[..., 0]
        paths[:, step] = np.einsum("dk,dks->ds", state, coefficients) + noise
        state[:, 1:] = np.hstack([paths[:, step], state[:, 1:-size]])
    return paths


def var2(series: Series, steps: int, count: int, rng: np.random.Generator) -> Floats:
    """Log paths (draw, step, species) of a VAR(2) with intercept, fitted by least squares."""
    logs = regular_logs(series)
    design = _lagged(logs, 2)
    freedom = len(design) - 1 - design.shape[1]
    if freedom < (size := logs.shape[1]):
        raise InputError(f"A VAR(2) needs at least {3 * size + 3} steps of data.")
    coefficients = np.linalg.lstsq(design[:-1], logs[2:])[0]
    errors = logs[2:] - design[:-1] @ coefficients
    root = np.linalg.cholesky(errors.T @ errors / freedom + 1e-12 * np.eye(size))
    many = np.tile(coefficients, (count, 1, 1)), np.tile(root, (count, 1, 1))
    return _continued(design[-1], *many, steps, rng)


def bayesian_var(series: Series, steps: int, count: int, rng: np.random.Generator) -> Floats:
    """Log paths of a VAR with many lags, half on the log scale and half on a milder one."""
    logs, paths = regular_logs(series), []
    level = logs.mean(axis=0)
    for power in _POWERS:
        values = special.boxcox(np.exp(logs - level), power)
        centre, spread = values.mean(axis=0), values.std(axis=0).clip(1e-6)
        scaled = _minnesota_paths((values - centre) / spread, steps, count // 2 + 1, rng)
        # A few draws of the coefficients are explosive, and a power's scale ends at a count of 0.
        floor = special.boxcox(np.exp(logs.min(axis=0) - level) / 2, power) if power else -np.inf
        values = np.maximum(centre + spread * scaled.clip(-30, 30), floor)
        paths.append(level + np.log(special.inv_boxcox(values, power)))
    return rng.permutation(np.concatenate(paths))[:count]


def _prior_means(scaled: Floats, lags: int) -> list[Floats]:
    """Coefficients to shrink toward: fading memory, a random walk, and a damped cycle."""
    size = scaled.shape[1]
    last, before = (np.eye(size * lags + 1, size, -row) for row in (1, 1 + size))
    (turn,) = peaks(np.arange(float(len(scaled))), scaled, 1.0, 1)
    return [last / 2, last, 2 * _DAMPING * np.cos(turn) * last - _DAMPING**2 * before]


def _minnesota_paths(scaled: Floats, steps: int, count: int, rng: np.random.Generator) -> Floats:
    """From the posterior under conjugate Minnesota priors, averaged by marginal likelihood.

    See Giannone, Lenza and Primiceri (2015). Long lags let it remember a whole cycle.
    """
    lags, size = int(np.clip(len(scaled) // 3, 2, _MOST_LAGS)), scaled.shape[1]
    design = _lagged(
        np.vstack([np.zeros((lags - 2, size)), scaled]), lags
    )  # the mean, before the data
    weights = np.geomspace(_OLDEST_WEIGHT, 1, len(scaled) - 2)[:, None]
    known, outcomes = design[:-1] * np.sqrt(weights), scaled[2:] * np.sqrt(weights)
    freedom, noise = (
        size + _FREEDOM + weights.sum(),
        np.diff(scaled, axis=0).var(axis=0).clip(1e-6) / 2,
    )
    posteriors, evidence = [], []
    for tightness, decay, mean in itertools.product(_TIGHTNESS, _DECAY, _prior_means(scaled, lags)):
        by_lag = tightness**2 / np.arange(1, lags + 1)[:, None] ** (2 * decay) / noise
        variances = np.append(1 / noise.mean(), by_lag)
        precision = known.T @ known + np.diag(1 / variances)
        fitted = np.linalg.solve(precision, known.T @ outcomes + mean / variances[:, None])
        errors, moved = outcomes - known @ fitted, (fitted - mean) / np.sqrt(variances)[:, None]
        scatter = np.diag(noise) + errors.T @ errors + moved.T @ moved
        posteriors.append((fitted, precision, scatter))
        volumes = np.linalg.slogdet(precision * variances)[1], np.linalg.slogdet(scatter)[1]
        evidence.append(-(size / 2 * volumes[0] + freedom / 2 * volumes[1]) / _TEMPER)
    coefficients, roots = [], []
    shares = rng.multinomial(count, special.softmax(evidence))
    for (fitted, precision, scatter), share in zip(posteriors, shares, strict=True):
        if share:
            covariances = stats.invwishart.rvs(freedom, scatter, share, rng)
            roots.append(np.linalg.cholesky(covariances.reshape(-1, size, size)))
            factor = np.linalg.cholesky(np.linalg.inv(precision))
            white = rng.standard_normal((share, *fitted.shape))
            coefficients.append(fitted + factor @ white @ roots[-1].mT)
    return _continued(design[-1], np.vstack(coefficients), np.vstack(roots), steps, rng)
