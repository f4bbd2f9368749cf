"""The laws of offspring and of consumption, and exact draws of their sums at any size."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from predprey.arrays import Floats, Ints
from predprey.errors import InputError, unknown_name

KINDS = ("poisson", "geometric", "negative-binomial", "free")  # in the order of the kernel's codes
EXACT = 2.0**53  # above this, floating point skips whole numbers
MOST_VALUES = 100  # the largest k of a free law
_LONGEST_TABLE = 10_000


@dataclass(frozen=True)
class Form:
    """Which law `name` follows. A free law takes the values 0..`most`."""

    name: str
    kind: str
    most: int = 0

    @classmethod
    def parse(cls, name: str, option: object, most: int | None = None) -> Self:
        """From a kind, "free:k" or a bare k. Plain "free" takes the k in `most`."""
        text = re.sub(r"[\s_]+", "-", str(option).strip().lower())
        if found := re.fullmatch(r"(?:free:)?(-?\d+)", text):
            text, most = "free", int(found[1])
        if text not in KINDS:
            raise unknown_name(f"law for {name}", option, (*KINDS, "free:k"))
        if text != "free":
            return cls(name, text)
        if most is None:
            raise InputError(
                f'A free law for {name} needs its largest value, as in "free:4", since no '
                "frequency table gives it."
            )
        if not 1 <= most <= MOST_VALUES:
            raise InputError(
                f"A free law for {name} must end between 1 and {MOST_VALUES}, not at {most}. For "
                'larger counts use "negative-binomial".'
            )
        return cls(name, text, most)

    def __str__(self) -> str:
        return f"free:{self.most}" if self.free else self.kind

    @property
    def title(self) -> str:
        """The law's name in a sentence."""
        return str(self).replace("poisson", "Poisson")

    @property
    def free(self) -> bool:
        return self.kind == "free"

    @property
    def parameters(self) -> list[str]:
        """The parameters' names, in the kernel's order."""
        endings = {"free": ["probabilities"], "negative-binomial": ["mean", "dispersion"]}
        return [f"{self.name}_{ending}" for ending in endings.get(self.kind, ["mean"])]

    @property
    def size(self) -> int:
        """How many numbers its parameters hold."""
        return self.most + 1 if self.free else len(self.parameters)

    def at(self, draws: Mapping[str, Any]) -> "BranchingLaw":
        """The law at each of the draws, or at a single value of its parameters."""
        first, *others = (np.asarray(draws[name], float) for name in self.parameters)
        if self.free:
            weights = first.reshape(-1, 1, self.size)
            weights = weights / weights.sum(axis=-1, keepdims=True)
            return BranchingLaw(weights @ np.arange(self.size), probabilities=weights)
        mean = first.reshape(-1, 1)
        if self.kind == "poisson":
            return BranchingLaw(mean)
        return BranchingLaw(mean, others[0].reshape(-1, 1) if others else np.ones_like(mean))


@dataclass(frozen=True)
class BranchingLaw:
    """One law for each draw: free, negative binomial, or Poisson if it has only a mean.

    Arrays have the shape (draw, 1), and `probabilities` a further axis over the values.
    """

    mean: Floats
    dispersion: Floats | None = None
    probabilities: Floats | None = None

    @property
    def variance(self) -> Floats:
        if self.probabilities is not None:
            offsets = np.arange(self.probabilities.shape[-1]) - self.mean[..., None]
            return (self.probabilities * offsets**2).sum(axis=-1)
        return self.mean if self.dispersion is None else self.mean + self.mean**2 / self.dispersion

    def survival(self, chance: Floats) -> Floats:
        """1 - f(1 - `chance`): that some offspring's line lasts, if each does with that chance."""
        if self.probabilities is not None:
            with np.errstate(divide="ignore"):
                logs = np.log1p(-chance)[..., None] * np.arange(1, self.probabilities.shape[-1])
            return np.minimum(-(self.probabilities[..., 1:] * np.expm1(logs)).sum(axis=-1), 1)
        if self.dispersion is None:
            return -np.expm1(-self.mean * chance)
        return -np.expm1(-self.dispersion * np.log1p(self.mean * chance / self.dispersion))

    def total(self, counts: Floats, rng: np.random.Generator) -> Floats:
        """The sum over `counts` individuals, (draw, any). Exact below `EXACT`, and sound above."""
        if self.probabilities is None:
            size = self.dispersion
            rate = (
                counts * self.mean if size is None else rng.gamma(counts * size, self.mean / size)
            )
            return _poisson(rate, rng)
        few = counts < EXACT
        frequencies = rng.multinomial(np.where(few, counts, 0).astype(int), self.probabilities)
        totals = frequencies @ np.arange(float(frequencies.shape[-1]))
        if few.all():
            return totals
        normal = rng.normal(counts * self.mean, np.sqrt(counts * self.variance))
        return np.where(few, totals, normal.round().clip(0))

    def frequencies(self, count: int, rng: np.random.Generator) -> Ints:
        """How many of `count` individuals draw 0, 1, 2, ..., for a single value of the law."""
        if self.probabilities is not None:
            return rng.multinomial(count, self.probabilities.ravel())
        law, shape = stats.poisson, [self.mean.item()]
        if self.dispersion is not None:
            size = self.dispersion.item()
            law, shape = stats.nbinom, [size, size / (size + self.mean.item())]
        found: list[int] = []
        while count or not found:
            if len(found) > _LONGEST_TABLE:
                raise InputError(
                    f"A frequency table would need over {_LONGEST_TABLE} columns. Use "
                    'record="eaten", or a law with a smaller mean or a shorter tail.'
                )
            values = np.arange(len(found), len(found) + 64)
            with np.errstate(all="ignore"):
                hazards = np.fmin(law.pmf(values, *shape) / law.sf(values - 1, *shape), 1)
            for hazard in hazards:  # each value takes its share of those not yet placed
                found.append(rng.binomial(count, hazard))
                if not (count := count - found[-1]):
                    break
        return np.array(found)


def _poisson(rate: Floats, rng: np.random.Generator) -> Floats:
    """Poisson counts. NumPy's own lose their shape to rounding at rates above about 10^13.

    The n-th event of a Poisson process comes at a gamma time, so all but the last few can be
    skipped in one draw. That it comes after `rate`, 40 standard deviations late, is never seen.
    """
    rate, skipped = np.array(rate), np.zeros(np.shape(rate))
    while (large := rate > 1e8).any():
        events = np.floor(rate[large] - 40 * np.sqrt(rate[large]))
        skipped[large] += events
        rate[large] = np.maximum(rate[large] - rng.gamma(events), 0)
    return skipped + rng.poisson(rate)
