"""Process noise in NumPyro. Usage: numpyro_filter_peer.py IN.npz OUT.npz SEED...

The likelihood of `self-limited` is a hand-written extended Kalman filter, with two fixed
Runge-Kutta steps between rows. It is tuned by hand as `numpyro_peer` is, and its initial state is
non-centred. IN holds evenly spaced log counts, and the priors and a start for the parameters' logs.
"""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value
from runs import save_timed_runs

CHAINS, WARM_UP, DRAWS, STEPS = 4, 300, 1000, 2


def growth(logs: Any, rates: Any) -> Any:
    (prey, predator), (alpha, capacity, beta, gamma, delta) = jnp.exp(logs), rates
    return jnp.stack([alpha * (1 - prey / capacity) - beta * predator, gamma * prey - delta])


def times(a: Any, b: Any) -> Any:
    """A product of small matrices, which XLA fuses where it would call a library for `@`."""
    return (a[:, :, None] * b[None]).sum(axis=1)


def advanced(mean: Any, covariance: Any, rates: Any, noise: Any, h: float) -> tuple[Any, Any]:
    first = growth(mean, rates)
    middle = mean + growth(mean + first * h / 2, rates) * h / 2
    third, half = growth(middle, rates), jnp.eye(2)
    slopes = jax.jacfwd(growth)(middle, rates)
    for order in (4, 3, 2, 1):
        half = jnp.eye(2) + times(slopes * h / 2 / order, half)
    whole, last = times(half, half), growth(mean + third * h, rates)
    entered = jnp.diag(noise) + 4 * times(half * noise, half.T) + times(whole * noise, whole.T)
    mean = mean + (first + 4 * (middle - mean) / h + 2 * third + last) * h / 6
    return mean, times(times(whole, covariance), whole.T) + entered * h / 6


def log_likelihood(logs: Any, given: Any) -> Any:
    rates, start, errors, noise = jnp.split(jnp.exp(logs), [5, 7, 9])

    def row(belief: Any, seen: Any) -> tuple[Any, Any]:
        (mean, covariance), total = belief, 0.0
        for species in range(2):
            variance = covariance[species, species] + errors[species] ** 2
            miss, across = seen[species] - mean[species], covariance[species]
            total -= (miss**2 / variance + jnp.log(variance)) / 2
            mean = mean + across * miss / variance
            covariance -= jnp.outer(across, across) / variance
        for _ in range(STEPS):
            mean, covariance = advanced(mean, covariance, rates, noise**2, given["spacing"] / STEPS)
        return (mean, covariance), total

    return jax.lax.scan(row, (jnp.log(start), jnp.zeros((2, 2))), given["log_counts"])[1].sum()


def main(source: str, out: str, *seeds: str) -> None:
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    given = dict(np.load(source))

    def logs_of(free: Any) -> Any:
        """The initial state is measured from the first counts, in units of their errors."""
        return free.at[5:7].set(given["log_counts"][0] + free[5:7] * jnp.exp(free[7:9]))

    def model() -> None:
        anywhere = dist.ImproperUniform(dist.constraints.real, (), given["mu"].shape)
        logs = logs_of(numpyro.sample("free", anywhere))
        prior = dist.Normal(given["mu"], given["sigma"]).log_prob(logs).sum() + logs[7:9].sum()
        numpyro.factor("posterior", prior + log_likelihood(logs, given))

    def chain(key: Any) -> Any:
        start = init_to_value(values={"free": jnp.array(given["start"]).at[5:7].set(0)})
        sampler = NUTS(model, dense_mass=True, init_strategy=start)
        run = MCMC(sampler, num_warmup=WARM_UP, num_samples=DRAWS, progress_bar=False)
        run.run(key)
        return jax.vmap(logs_of)(run.get_samples()["free"])

    save_timed_runs(chain, CHAINS, seeds, out)


if __name__ == "__main__":
    main(*sys.argv[1:])
