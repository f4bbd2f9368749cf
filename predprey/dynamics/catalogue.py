"""The built-in systems. To add one, add its entry here.

This is plain data, so that the command can list the names without loading anything else.
"""

from collections.abc import Mapping
from typing import NamedTuple

EQUILIBRIUM, SEASON_RESPONSE = "equilibrium", "season response"


class Offers(NamedTuple):
    """What a system declares beyond its equations. The defaults are those of a user's own.

    Attributes:
        ratios: Derived quantities, each as one parameter over another.
        without_limit: For each parameter whose effect fades as it grows, what it then means.
        coordinates: The special coordinates in which it is best sampled, if any.
        has_noise: Whether process noise drives it by default.
        has_links: Whether its species may affect each other.
        kill: An expression for the prey that one predator eats in one unit of time, if any do.
    """

    ratios: Mapping[str, tuple[str, str]] = {}
    without_limit: Mapping[str, str] = {}
    coordinates: str = EQUILIBRIUM
    has_noise: bool = False
    has_links: bool = True
    kill: str = ""


_SATURATING = Offers(
    without_limit={
        "K": "the prey barely limit themselves",
        "w": "the predators are barely satiated",
    }
)
_CONVERTING = _SATURATING._replace(ratios={"conversion_efficiency": ("gamma", "beta")})
LOG_LINEAR = Offers(coordinates="", has_noise=True)


def _killing(kill: str, offers: Offers = _CONVERTING) -> Offers:
    return offers._replace(kill=kill)


class Entry(NamedTuple):
    """One system.

    Attributes:
        equations: Each state's rate of change, from the lowest trophic level up.
        example: A value for each parameter, in their order, with which `simulate` shows a cycle.
        start: The example's initial state.
        typical: Centres of the default priors, as in `System.from_rates`. They put the equilibrium
            near the data's centre, with weak self-limitation.
        discrete: Whether the equations give the next generation, and not rates of change.
    """

    equations: dict[str, str]
    example: dict[str, float]
    start: tuple[float, ...] = (35.0, 8.0)
    typical: Mapping[str, float] = {}
    discrete: bool = False
    offers: Offers = _SATURATING


def _nicholson_bailey(limited: bool, aggregated: bool) -> tuple[str, Entry]:
    """Self-limitation is Ricker's, and aggregated attacks are May's (1978) negative binomial."""
    hosts = "R^(1 - prey/K)*prey" if limited else "R*prey"
    escape = "(1 + a*predator/k)^(-k)" if aggregated else "exp(-a*predator)"
    example = {"R": 2.0 if limited or aggregated else 1.1, "a": 0.05, "c": 1.0}
    name = "nicholson-bailey+self-limited" if limited else "nicholson-bailey"
    return f"{name}+aggregated" if aggregated else name, Entry(
        {"prey": f"{hosts}*{escape}", "predator": f"c*{hosts}*(1 - {escape})"},
        example | ({"K": 45.0} if limited else {}) | ({"k": 0.9} if aggregated else {}),
        start=(25.0, 8.0 if limited or aggregated else 2.5),
        typical={"R": 2} | ({"K": 5} if limited else {}),
        discrete=True,
        offers=_killing(f"{hosts}*(1 - {escape})/predator", _SATURATING),
    )


_LOGISTIC = "alpha*prey*(1 - prey/K)"
_MEALS, _SHARED_MEALS = "prey*predator/(prey + w)", "prey*predator/(prey + w*predator)"
_HOLLING = "beta*prey/(prey + w)"
_TOP_MEALS = "predator*top_predator/(predator + w2)"
# Each is log(size/level) near the level, and saturates at ±2.
_PREY, _PREDATORS = "2*(prey - level1)/(prey + level1)", "2*(predator - level2)/(predator + level2)"
GOMPERTZ_PREDATION = "gompertz-predation"
CATALOGUE = {
    "lotka-volterra": Entry(
        {"prey": "(alpha - beta*predator)*prey", "predator": "(gamma*prey - delta)*predator"},
        {"alpha": 0.55, "beta": 0.028, "gamma": 0.024, "delta": 0.8},
        offers=_killing("beta*prey"),
    ),
    "self-limited": Entry(
        {"prey": f"{_LOGISTIC} - beta*prey*predator", "predator": "(gamma*prey - delta)*predator"},
        {"alpha": 0.6, "K": 500, "beta": 0.03, "gamma": 0.025, "delta": 0.8},
        typical={"K": 10},
        offers=_killing("beta*prey"),
    ),
    "holling": Entry(
        {"prey": f"{_LOGISTIC} - beta*{_MEALS}", "predator": f"gamma*{_MEALS} - delta*predator"},
        {"alpha": 1.0, "K": 120, "beta": 2.5, "w": 40, "gamma": 1.8, "delta": 0.8},
        typical={"K": 10, "w": 3, "beta": 4, "gamma": 4},
        offers=_killing(_HOLLING),
    ),
    "hanski": Entry(
        {
            "prey": f"{_LOGISTIC} - beta*{_MEALS}",
            "predator": "gamma*predator*(1 - mu*predator/prey)",
        },
        {"alpha": 1.2, "K": 150, "beta": 3.0, "w": 12, "gamma": 0.35, "mu": 2.0},
        typical={"K": 10, "beta": 2},
        offers=_killing(_HOLLING, _SATURATING),
    ),
    "arditi": Entry(
        {
            "prey": f"{_LOGISTIC} - beta*{_SHARED_MEALS}",
            "predator": f"gamma*{_SHARED_MEALS} - delta*predator",
        },
        {"alpha": 2.0, "K": 166, "beta": 3.67, "w": 0.583, "gamma": 3.88, "delta": 2.91},
        start=(60.0, 20.0),
        typical={"K": 10, "beta": 2, "gamma": 2},
        offers=_killing("beta*prey/(prey + w*predator)"),
    ),
    GOMPERTZ_PREDATION: Entry(
        {
            "prey": f"prey*(return1*log(level1/prey) - beta*{_PREDATORS})",
            "predator": f"predator*(return2*log(level2/predator) + gamma*{_PREY})",
        },
        {"return1": 0.05, "level1": 30, "beta": 0.6, "return2": 0.05, "level2": 15, "gamma": 0.7},
        start=(50.0, 6.0),
        typical={"return1": 0.3, "return2": 0.3},
        # This is what the prey lose, against their growth with no predators.
        offers=_killing("4*beta*prey/(predator + level2)", _SATURATING),
    ),
    "food-chain": Entry(  # Hastings and Powell (1991)
        {
            "prey": f"{_LOGISTIC} - beta*{_MEALS}",
            "predator": f"gamma*{_MEALS} - delta*predator - beta2*{_TOP_MEALS}",
            "top_predator": f"gamma2*{_TOP_MEALS} - delta2*top_predator",
        },
        {"alpha": 1.0, "K": 100, "beta": 2.5, "w": 50, "gamma": 1.8, "delta": 0.4}
        | {"beta2": 2.0, "w2": 20, "gamma2": 0.7, "delta2": 0.25},
        start=(35.0, 8.0, 3.0),
        typical={"K": 3, "w": 2, "beta": 2, "gamma": 2, "w2": 2, "delta": 0.5, "delta2": 0.3},
        offers=_killing(_HOLLING),
    ),
    "ricker": Entry(
        {
            "prey": "prey*exp(alpha*(1 - prey/K) - beta*predator)",
            "predator": "predator*exp(gamma*prey - delta)",
        },
        {"alpha": 0.9, "K": 60, "beta": 0.05, "gamma": 0.03, "delta": 0.9},
        typical={"K": 3},
        offers=_killing("prey*exp(alpha*(1 - prey/K))*(1 - exp(-beta*predator))/predator"),
        discrete=True,
    ),
    **dict(_nicholson_bailey(bool(kind % 2), kind > 1) for kind in range(4)),
}
# The equations of these two depend on the number of species.
GOMPERTZ, NO_INTERACTION = "gompertz", "no-interaction"
NAMES = (*CATALOGUE, GOMPERTZ, NO_INTERACTION)
MEANINGS = {
    "alpha": "prey growth rate",
    "K": "prey carrying capacity",
    "beta": "predation coefficient",
    "w": "half-saturation constant",
    "gamma": "predator growth rate",
    "delta": "predator death rate",
    "mu": "prey needed for each predator",
    "beta2": "top predator's greatest kill rate",
    "w2": "its half-saturation constant",
    "gamma2": "its growth rate",
    "delta2": "its death rate",
    "R": "offspring for each host",
    "a": "searching efficiency",
    "c": "parasitoids for each host attacked",
    "k": "clumping of attacks; less is more clumped",
    **{f"return{k}": f"rate at which species {k} returns to its level" for k in range(1, 17)},
    **{f"level{k}": f"usual size of species {k}" for k in range(1, 17)},
    "growth": "log growth in a step, with all at their reference",
    "B": "second species' effect on the first; on itself, under 1 is density dependence",
    **{f"B{k}": f"the same effect, after {k} steps" for k in range(2, 17)},
    "reference": "size about which the logs are taken",
}
# Where a system has a half-saturation constant, `w`.
WITH_SATIATION = {"beta": "greatest kill rate for each predator"}


def entry_of(name: str, size: int) -> Entry | None:
    """A built-in system that is written as text. `size` matters only where it may be any."""
    if name != NO_INTERACTION:
        return CATALOGUE.get(name)
    numbers = range(1, size + 1)  # each species' log returns to a level of its own
    return Entry(
        {f"x{k}": f"return{k}*x{k}*log(level{k}/x{k})" for k in numbers},
        {f"{name}{k}": 1.0 for k in numbers for name in ("return", "level")},
        offers=Offers(coordinates=SEASON_RESPONSE, has_noise=True, has_links=False),
    )


def slope_names(order: int) -> list[str]:
    """The matrices of the MAR model of this order, by their lags."""
    return ["B", *(f"B{lag}" for lag in range(2, order + 1))]


def gompertz_parameters(states: tuple[str, ...], order: int = 1) -> tuple[str, ...]:
    """In the order in which that system takes them."""
    pairs = [f"{state},{other}" for state in states for other in states]
    return (
        *(f"growth[{state}]" for state in states),
        *(f"{name}[{pair}]" for name in slope_names(order) for pair in pairs),
        *(f"reference[{state}]" for state in states),
    )
