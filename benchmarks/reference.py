"""posteriordb's hudson_lynx_hare-lotka_volterra, in predprey's notation."""

import math


def _positive_normal(mu: float, sigma: float) -> dict[str, object]:
    return {"dist": "TruncatedNormal", "mu": mu, "sigma": sigma, "lower": 0}


PRIORS = {
    "alpha": _positive_normal(1, 0.5),
    "beta": _positive_normal(0.05, 0.05),
    "gamma": _positive_normal(0.05, 0.05),
    "delta": _positive_normal(1, 0.5),
    "initial_state": {"dist": "LogNormal", "mu": math.log(10), "sigma": 1},
    "sigma": {"dist": "LogNormal", "mu": -1, "sigma": 1},
}
# Mean and SD, from Stan's 10,000 draws.
POSTERIOR = {
    "alpha": (0.54686, 0.06305),
    "beta": (0.027747, 0.004155),
    "gamma": (0.024086, 0.003528),
    "delta": (0.80010, 0.08937),
    "initial_state[prey]": (34.035, 2.917),
    "initial_state[predator]": (5.9359, 0.5305),
    "sigma[prey]": (0.24806, 0.04326),
    "sigma[predator]": (0.25102, 0.04359),
}
