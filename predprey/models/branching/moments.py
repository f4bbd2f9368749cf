"""Weighted least squares for the three means, from which the search for the mode starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from predprey.arrays import Floats
from predprey.models.branching.laws import Form
from predprey.models.branching.steps import CONSUMPTION, PREY_OFFSPRING, Steps


@dataclass(frozen=True)
class Ridge:
    """What the prey's counts say of m and α through E[Y_n] = m Y_{n-1} - α X_n.

    They fix m - `ratio`·α near `growth`. They tell α itself, as `alpha` with the standard error
    `error`, only in so far as the ratio of predators to prey changes.
    """

    growth: float
    ratio: float
    alpha: float
    error: float

    @classmethod
    def of(cls, steps: Steps, variances: Sequence[float] = (1.0, 1.0)) -> Self:
        """`variances` are those of the prey's offspring and of consumption."""
        used = steps.individuals[PREY_OFFSPRING] > 0
        (_, parents, eaters), (_, born, _) = steps.individuals[:, used], steps.totals[:, used]
        if not used.any():
            return cls(np.nan, 0.0, np.nan, np.inf)
        prey = np.where(np.isnan(born), steps.prey[used], born)
        eaters = np.where(np.isnan(born), eaters, 0)
        weights = 1 / (variances[0] * parents + variances[1] * eaters + 1e-9)
        if prey.any():  # a fall to zero only bounds the mean
            weights *= prey > 0
        growth, ratio = (weights * parents) @ np.array([prey, eaters]).T / (weights @ parents**2)
        change = eaters - ratio * parents
        information = weights @ change**2
        if not information > 1e-12:
            return cls(growth, ratio, np.nan, np.inf)
        alpha = -(weights * change) @ (prey - growth * parents) / information
        return cls(growth, ratio, alpha, information**-0.5)


def _seen(steps: Steps, law: int) -> tuple[float, float]:
    """The sum of the law's known totals, and the number of individuals behind it."""
    known = ~np.isnan(steps.totals[law])
    return steps.totals[law, known].sum(), steps.individuals[law, known].sum()


def inside(form: Form, mean: float, individuals: float) -> float:
    """The nearest mean that is clear of the law's bounds by what so many individuals resolve."""
    margin = 0.4 / (1 + individuals)
    return float(np.clip(mean, margin, form.most - max(margin, 1e-13) if form.free else np.inf))


def means(steps: Steps, forms: Sequence[Form], typical: Floats, fixed: Sequence[bool]) -> Floats:
    """μ, m and α. `typical` values, from the priors, stand where fixed or where data are few."""
    result, ridge, sizes = typical.copy(), Ridge.of(steps), steps.individuals.sum(axis=1)
    for law in (0, CONSUMPTION):
        total, count = _seen(steps, law)
        estimates, weights = [(total + typical[law]) / (count + 1)], [count + 1 / typical[law] ** 2]
        if law == CONSUMPTION and ridge.alpha > 0:
            estimates.append(ridge.alpha)
            weights.append(ridge.error**-2)
        if law == CONSUMPTION and fixed[PREY_OFFSPRING] and ridge.ratio > 0:
            estimates.append((typical[PREY_OFFSPRING] - ridge.growth) / ridge.ratio)
            weights.append(ridge.ratio**2 * sizes[PREY_OFFSPRING])
        if not fixed[law]:
            result[law] = inside(forms[law], np.average(estimates, weights=weights), sizes[law])
    if not fixed[PREY_OFFSPRING] and np.isfinite(ridge.growth):
        mean = ridge.growth + ridge.ratio * result[CONSUMPTION]
        result[PREY_OFFSPRING] = inside(forms[PREY_OFFSPRING], mean, sizes[PREY_OFFSPRING])
    return result


def start(steps: Steps, law: int, form: Form, mean: float, typical: Mapping[str, Any]) -> list[Any]:
    """Values of the law's parameters that have this mean."""
    if not form.free:
        return [mean, *(typical[name] for name in form.parameters[1:])]
    counts, seen = np.ones(form.size), steps.frequencies[law].sum(axis=0)[: form.size]
    counts[: len(seen)] += seen
    values = np.arange(form.size)

    def tilted(s: float) -> Floats:
        return special.softmax(np.log(counts) + s * values)

    if tabulated(steps, law) or not 0 < mean < form.most:
        return [tilted(0)]
    return [tilted(optimize.brentq(lambda s: tilted(s) @ values - mean, -99, 99, xtol=1e-14))]


def tabulated(steps: Steps, law: int) -> bool:
    """Whether frequency tables cover most of the individuals that drew from the law."""
    return bool(2 * steps.frequencies[law].sum() > steps.individuals[law].sum())
