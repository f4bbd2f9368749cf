"""The extended Kalman filter against a plain particle filter, as the noise grows."""

import numpy as np
import pandas as pd
from scipy import special, stats

import predprey as pp

RATES = {"alpha": 0.6, "K": 200.0, "beta": 0.03, "gamma": 0.025, "delta": 0.8}
START = np.array([35.0, 8.0])
_SUBSTEPS = 16


def _growth(logs: np.ndarray) -> np.ndarray:
    alpha, capacity, beta, gamma, delta = RATES.values()
    x, y = np.exp(logs)
    return np.array([alpha * (1 - x / capacity) - beta * y, gamma * x - delta])


def particle_filter(
    series: pp.Series, process_sigma: float, sigma: float, particles: int, seed: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood of the log counts, and the filtered means and SDs of the log states."""
    rng, total, means, spreads = np.random.default_rng(seed), 0.0, [], []
    logs = np.tile(np.log(START)[:, None], particles)
    for gap, counts in zip(
        np.diff(series.time, prepend=series.time[0]), series.counts, strict=True
    ):
        h = gap / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            slope = _growth(logs)
            ahead = logs + h * slope + rng.normal(0, process_sigma * np.sqrt(h), logs.shape)
            logs = ahead + h * (_growth(ahead) - slope) / 2
        weights = stats.norm.logpdf(np.log(counts)[:, None], logs, sigma).sum(axis=0)
        total += special.logsumexp(weights) - np.log(particles)
        logs = logs[:, rng.choice(particles, particles, p=special.softmax(weights))]
        means.append(logs.mean(axis=1))
        spreads.append(logs.std(axis=1))
    return total, np.array(means), np.array(spreads)


def compare_with_particles(
    process_sigma: float, sigma: float, rows: int, particles: int, seed: int, spacing: float = 1.0
) -> dict[str, float]:
    """The filter's errors on one simulated series of the self-limited system."""
    noise = {"initial_state": START, "sigma": [sigma] * 2, "process_sigma": [process_sigma] * 2}
    time = spacing * np.arange(rows)
    series = pp.simulate_series(RATES | noise, time, system="self-limited", seed=seed)
    model = pp.OdeModel(series, "self-limited", process_noise=True)
    theta = np.hstack(list((RATES | noise).values()))
    value = model.engine.likelihood.bound(*model.design.data)(theta).value
    (filtered,) = model.engine.details(
        model.design.data, theta[None], lambda details: details["mean"]
    )
    total, means, spreads = particle_filter(series, process_sigma, sigma, particles, seed + 1)
    errors = (filtered[1:] - means[1:]) / spreads[1:]
    return {
        "log_likelihood_error_per_row": (value - total) / rows,
        "state_error_in_sd": float(np.sqrt(np.mean(errors**2))),
    }


def main() -> None:
    settings = [
        (0.05, 0.2, 1),
        (0.15, 0.2, 1),
        (0.3, 0.2, 1),
        (0.3, 0.6, 1),
        (0.6, 0.6, 1),
        (0.3, 0.2, 4),
    ]
    rows = [
        {"process_sigma": noise, "sigma": sigma, "spacing": spacing}
        | compare_with_particles(noise, sigma, 50, 30_000, seed, spacing)
        for noise, sigma, spacing in settings
        for seed in range(4)
    ]
    print(pd.DataFrame(rows).groupby(["process_sigma", "sigma", "spacing"]).mean().round(3))


if __name__ == "__main__":
    main()
