"""The units of a system's parameters, found from its equations."""

from typing import TYPE_CHECKING

import numpy as np

from predprey.arrays import Floats

if TYPE_CHECKING:
    from predprey.dynamics.system import System


def symmetry(system: "System") -> tuple[Floats, Floats]:
    """The system's `rescalings`, and the parameters' powers under them.

    A change of units leaves the growth per head as it is, but for the factor of time. That is
    a linear condition on the powers, which holds everywhere if it does at arbitrary points.
    """
    rng, size, scales = np.random.default_rng(0), len(system.parameters), len(system.states) + 1
    vectors = rng.uniform(0.5, 2, (40 + size, size))
    rates = system.rates(vectors, rng.uniform(-0.7, 0.7, (len(vectors), len(system.states))))
    response = (rates.by_parameters * vectors[:, None]).reshape(-1, size)
    needed = np.dstack([-rates.by_logs, rates.growth * (not system.discrete)]).reshape(-1, scales)
    defined = np.isfinite(response.sum(axis=1) + needed.sum(axis=1))
    if defined.sum() < size + scales:
        return np.zeros((scales, scales)), np.zeros((size, scales))
    response, needed = response[defined], needed[defined]
    powers = np.linalg.lstsq(response, needed)[0]
    _, misses, axes = np.linalg.svd(response @ powers - needed, full_matrices=False)
    free = axes[misses < 1e-7 * (1 + np.abs(needed).max())]
    return free.T @ free, powers @ free.T @ free
