"""The normal distribution function in compiled code, accurate far into both tails."""

import math

from predprey.compiler.jit import jit

LOG_ROOT_TAU = 0.5 * math.log(math.tau)


@jit
def log_cdf(z: float) -> float:
    """log Φ(z)."""
    if z > 0:
        return math.log1p(-0.5 * math.erfc(z / math.sqrt(2)))
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    s = 1 / (z * z)
    series = s * (-1 + s * (3 + s * (-15 + s * 105)))
    return -0.5 * z * z - LOG_ROOT_TAU - math.log(-z) + math.log1p(series)


@jit
def hazard(z: float) -> float:
    """φ(z)/Φ(z), the derivative of `log_cdf`."""
    if z < -1e4:
        return -z - 1 / z
    return math.exp(-0.5 * z * z - LOG_ROOT_TAU - log_cdf(z))


@jit
def censor(limit: float, latent: float) -> tuple[float, float, float, float, float]:
    """A standard normal value known only to lie below `limit`.

    The value is the quantile Φ(`latent`) of its truncated law, as in the GHK simulator. Averaging
    over a standard normal `latent` then gives the exact likelihood of correlated censored values.
    Returns the value, the log-probability and its derivative by the limit, and the value's
    derivatives by the limit and by the latent.
    """
    log_probability = log_cdf(limit)
    target = log_probability + log_cdf(latent)
    value = min(limit, latent, 30.0)
    for _ in range(50):  # log Φ is concave, so Newton's method converges from anywhere
        step = (log_cdf(value) - target) / hazard(value)
        value -= step
        if not abs(step) > 1e-13 * (1 + abs(value)):
            break
    slope = hazard(value)
    return value, log_probability, hazard(limit), hazard(limit) / slope, hazard(latent) / slope
