"""Each system's two isoclines as regressions, and the way back to its parameters.

The thesis's coefficients are Ω for the prey isocline and Λ₀ for the predator's. They relate the
expected counts, so a log-normal error of variance s inflates X and Y by exp(s/2), XY by exp(s) and
X² by exp(2s). The back-transformations remove that, and take arrays of draws as well as numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from predprey.arrays import Floats
from predprey.validation.estimators.isocline.regression import Regression, regress

Values = dict[str, Floats]


class Isoclines(NamedTuple):
    """`prey` and `predator` take the counts (x, y) at that species' extrema.

    `parameters` takes (Ω, Λ₀, s). `from_predator` names those that do not depend on Ω.
    """

    prey: Callable[[Floats, Floats], Regression]
    predator: Callable[[Floats, Floats], Regression]
    parameters: Callable[[Floats, Floats, Floats], Values]
    from_predator: tuple[str, ...]


def horizontal(x: Floats, y: Floats) -> Regression:
    """log y = Ω₀ (3.28)."""
    return regress(np.log(y), np.ones_like(x))


def parabola(x: Floats, y: Floats) -> Regression:
    """y = Ω₀ + Ω₁x + Ω₂x² (3.33)."""
    return regress(y, np.ones_like(x), x, x**2)


def rational(x: Floats, y: Floats) -> Regression:
    """y = −Ω₀xy + Ω₁x + Ω₂x², which is (3.43) cleared of its fraction."""
    return regress(y, -x * y, x, x**2)


def vertical(x: Floats, y: Floats) -> Regression:
    """log x = Λ₀ (3.36)."""
    return regress(np.log(x), np.ones_like(x))


def proportional(x: Floats, y: Floats) -> Regression:
    """log x = Λ₀ + log y (3.41)."""
    return regress(np.log(x / y), np.ones_like(x))


def lotka_volterra(omega: Floats, lambda0: Floats, variance: Floats) -> Values:
    """(3.32). Means of logs need no correction."""
    prey, predator = np.exp(lambda0), np.exp(omega[0])
    return {"alpha/beta": predator, "delta/gamma": prey, **_equilibrium(prey, predator)}


def holling(omega: Floats, lambda0: Floats, variance: Floats) -> Values:
    """(3.37)."""
    (c0, c1, c2), values = _logistic_prey(omega, variance)
    prey = np.exp(lambda0)
    values["gamma/delta"] = 1 + values["w"] / prey
    return values | _equilibrium(prey, c0 + c1 * prey + c2 * prey**2)


def hanski(omega: Floats, lambda0: Floats, variance: Floats) -> Values:
    """(3.42)."""
    (c0, c1, c2), values = _logistic_prey(omega, variance)
    mu = np.exp(lambda0)
    prey = _roots(c0, c1 - 1 / mu, c2)[1]
    return values | {"mu": mu, **_equilibrium(prey, prey / mu)}


def arditi(omega: Floats, lambda0: Floats, variance: Floats) -> Values:
    """(3.47). With D = β − αw, the true coefficients are αw/KD, α/D and −α/KD."""
    c0, c1, c2 = omega[0] * np.exp(variance / 2), omega[1], omega[2] * np.exp(1.5 * variance)
    w, ratio = -c0 / c2, np.exp(lambda0)
    prey = (1 - c1 * ratio) / (c2 * ratio - c0)
    values = {"K": -c1 / c2, "w": w, "alpha/beta": c1 / (1 + w * c1), "gamma/delta": 1 + w / ratio}
    return values | _equilibrium(prey, prey / ratio)


def _logistic_prey(omega: Floats, variance: Floats) -> tuple[tuple[Floats, ...], Values]:
    """The true parabola is (α/βK)(K − x)(x + w), so its roots are −w and K."""
    c0, c1, c2 = omega[0] * np.exp(-variance / 2), omega[1], omega[2] * np.exp(1.5 * variance)
    minus_w, capacity = _roots(c0, c1, c2)
    return (c0, c1, c2), {"K": capacity, "w": -minus_w, "alpha/beta": -c2 * capacity}


def _roots(c0: Floats, c1: Floats, c2: Floats) -> tuple[Floats, Floats]:
    """In increasing order where c2 < 0."""
    root = np.sqrt(c1**2 - 4 * c0 * c2)
    return (-c1 + root) / (2 * c2), (-c1 - root) / (2 * c2)


def _equilibrium(prey: Floats, predator: Floats) -> Values:
    return {"equilibrium[prey]": prey, "equilibrium[predator]": predator}


ISOCLINES = {
    "lotka-volterra": Isoclines(
        horizontal, vertical, lotka_volterra, ("delta/gamma", "equilibrium[prey]")
    ),
    "holling": Isoclines(parabola, vertical, holling, ("equilibrium[prey]",)),
    "hanski": Isoclines(parabola, proportional, hanski, ("mu",)),
    "arditi": Isoclines(rational, proportional, arditi, ()),
}
