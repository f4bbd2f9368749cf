"""The built-in systems. x is the prey and y the predator."""

from typing import Any

from predprey.dynamics.system import System
from predprey.errors import unknown_name

Rates = tuple[Any, Any]


def lotka_volterra(x: Any, y: Any, alpha: Any, beta: Any, gamma: Any, delta: Any) -> Rates:
    """Closed orbits around a neutral equilibrium."""
    return (alpha - beta * y) * x, (gamma * x - delta) * y


def self_limited(x: Any, y: Any, alpha: Any, K: Any, beta: Any, gamma: Any, delta: Any) -> Rates:
    """Lotka-Volterra with logistic prey, which damps the orbits."""
    return (alpha * (1 - x / K) - beta * y) * x, (gamma * x - delta) * y


def holling(x: Any, y: Any, alpha: Any, K: Any, beta: Any, w: Any, gamma: Any, delta: Any) -> Rates:
    """Logistic prey, and predators that are half satiated at w prey."""
    meals = x * y / (x + w)
    return alpha * x * (1 - x / K) - beta * meals, gamma * meals - delta * y


def hanski(x: Any, y: Any, alpha: Any, K: Any, beta: Any, w: Any, gamma: Any, mu: Any) -> Rates:
    """Holling's prey, and logistic predators that each need mu prey."""
    return alpha * x * (1 - x / K) - beta * x * y / (x + w), gamma * y * (1 - mu * y / x)


def arditi(x: Any, y: Any, alpha: Any, K: Any, beta: Any, w: Any, gamma: Any, delta: Any) -> Rates:
    """Predation that depends on the number of prey for each predator."""
    meals = x * y / (x + w * y)
    return alpha * x * (1 - x / K) - beta * meals, gamma * meals - delta * y


# The typical sizes put the equilibrium near the data's centre, with weak self-limitation.
SYSTEMS = {
    system.name: system
    for system in (
        System.from_rates(lotka_volterra),
        System.from_rates(holling, typical={"K": 10, "w": 3, "beta": 4, "gamma": 4}),
        System.from_rates(hanski, typical={"K": 10, "beta": 2}),
        System.from_rates(arditi, typical={"K": 10, "beta": 2, "gamma": 2}),
        System.from_rates(self_limited, typical={"K": 10}),
    )
}


def get_system(system: str | System) -> System:
    """A built-in system by name, or the user's own as it is."""
    if isinstance(system, System):
        return system
    if system not in SYSTEMS:
        raise unknown_name("system", system, SYSTEMS)
    return SYSTEMS[system]
