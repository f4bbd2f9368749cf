"""The built-in systems. To add one, add its entry here.

This is plain data, so that the command can list the names without loading anything else.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    """One system.

    Attributes:
        equations: Each state's rate of change, from the lowest trophic level up.
        example: A value for each parameter, in their order, with which `simulate` shows a cycle.
        start: The example's initial state.
        typical: Centres of the default priors, as in `System.from_rates`. They put the equilibrium
            near the data's centre, with weak self-limitation.
    """

    equations: dict[str, str]
    example: dict[str, float]
    start: tuple[float, ...] = (35.0, 8.0)
    typical: dict[str, float] = {}  # noqa: RUF012


_LOGISTIC = "alpha*prey*(1 - prey/K)"
_MEALS, _SHARED_MEALS = "prey*predator/(prey + w)", "prey*predator/(prey + w*predator)"
CATALOGUE = {
    "lotka-volterra": Entry(
        {"prey": "(alpha - beta*predator)*prey", "predator": "(gamma*prey - delta)*predator"},
        {"alpha": 0.55, "beta": 0.028, "gamma": 0.024, "delta": 0.8},
    ),
    "self-limited": Entry(
        {"prey": f"{_LOGISTIC} - beta*prey*predator", "predator": "(gamma*prey - delta)*predator"},
        {"alpha": 0.6, "K": 500, "beta": 0.03, "gamma": 0.025, "delta": 0.8},
        typical={"K": 10},
    ),
    "holling": Entry(
        {"prey": f"{_LOGISTIC} - beta*{_MEALS}", "predator": f"gamma*{_MEALS} - delta*predator"},
        {"alpha": 1.0, "K": 120, "beta": 2.5, "w": 40, "gamma": 1.8, "delta": 0.8},
        typical={"K": 10, "w": 3, "beta": 4, "gamma": 4},
    ),
    "hanski": Entry(
        {
            "prey": f"{_LOGISTIC} - beta*{_MEALS}",
            "predator": "gamma*predator*(1 - mu*predator/prey)",
        },
        {"alpha": 1.2, "K": 150, "beta": 3.0, "w": 12, "gamma": 0.35, "mu": 2.0},
        typical={"K": 10, "beta": 2},
    ),
    "arditi": Entry(
        {
            "prey": f"{_LOGISTIC} - beta*{_SHARED_MEALS}",
            "predator": f"gamma*{_SHARED_MEALS} - delta*predator",
        },
        {"alpha": 2.0, "K": 166, "beta": 3.67, "w": 0.583, "gamma": 3.88, "delta": 2.91},
        start=(60.0, 20.0),
        typical={"K": 10, "beta": 2, "gamma": 2},
    ),
}
MEANINGS = {
    "alpha": "prey growth rate",
    "K": "prey carrying capacity",
    "beta": "predation rate",
    "w": "half-saturation constant",
    "gamma": "predator growth rate",
    "delta": "predator death rate",
    "mu": "prey needed for each predator",
}
