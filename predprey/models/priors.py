"""Priors as plain data, so that they can be written in TOML and saved with a fit.

A prior is a table with PyMC's names, `{"dist": "LogNormal", "mu": 0, "sigma": 1}`, or a bare
number that fixes the parameter. For a parameter with one value for each species, the numbers may be
pairs, or each species may have its own prior: `{"prey": ..., "predator": ...}`.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from predprey.arrays import Floats
from predprey.data.tables.series import SPECIES

Prior = Any
Priors = Mapping[str, Prior] | str | os.PathLike[str] | None

REAL, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_BOUNDED = ("TruncatedNormal", "Uniform", "Triangular")
SUPPORTS = {
    **dict.fromkeys(("Normal", "StudentT", "Cauchy", "Laplace", "Logistic", *_BOUNDED), REAL),
    **dict.fromkeys(("LogNormal", "HalfNormal", "HalfCauchy", "HalfStudentT"), POSITIVE),
    **dict.fromkeys(("Exponential", "Gamma", "InverseGamma", "Weibull"), POSITIVE),
    **dict.fromkeys(("Beta", "Kumaraswamy", "Dirichlet"), UNIT),
}
# Small graphs run once: compiling them would take longer than running them.
UNCOMPILED = pytensor.compile.mode.Mode(linker="py", optimizer=None)


@dataclass(frozen=True)
class Parameter:
    """A model's parameter: its default prior, the values it may take, and its dimension."""

    name: str
    default: Prior
    meaning: str
    support: tuple[float, float] = POSITIVE
    dim: str | None = None
    size: int = 2  # of `dim`

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.dim is None else (self.size,)


def log_normal(median: Any, spread: float) -> Prior:
    """A prior for a positive quantity; `spread` is the standard deviation of its log."""
    return {"dist": "LogNormal", "mu": np.log(median).tolist(), "sigma": spread}


def by_species(prior: Prior) -> bool:
    """Whether each species has a prior of its own."""
    return isinstance(prior, Mapping) and bool(prior) and set(prior) <= set(SPECIES)


def _component(prior: Prior, index: int) -> Prior:
    if isinstance(prior, Mapping):
        return {key: _component(value, index) for key, value in prior.items()}
    return prior[index] if isinstance(prior, list) else prior


def of_species(prior: Prior, species: str) -> Prior:
    """One species' part of a prior for both."""
    return prior[species] if by_species(prior) else _component(prior, SPECIES.index(species))


def unnamed(prior: Prior, shape: tuple[int, ...]) -> Any:
    """The distribution, outside any model."""
    arguments = {key: np.array(value) for key, value in prior.items() if key != "dist"}
    return getattr(pm, prior["dist"]).dist(**arguments, shape=shape)


def bounds(prior: Prior) -> tuple[Floats, Floats]:
    """The ends of a distribution's support."""
    low, high = UNIT if prior["dist"] in ("Uniform", "Triangular") else SUPPORTS[prior["dist"]]
    return np.asarray(prior.get("lower", low)), np.asarray(prior.get("upper", high))


def is_logged(prior: Prior) -> bool:
    """Whether PyMC's coordinates for a parameter are simply its logs."""
    if by_species(prior):
        return all(is_logged(own) for own in prior.values())
    if not isinstance(prior, Mapping):
        return False
    lower, upper = bounds(prior)
    return bool(np.all(lower == 0) and np.all(upper == math.inf))


def declare(name: str, prior: Prior, shape: tuple[int, ...], dim: str | None, shared: bool) -> Any:
    """Add a parameter to the PyMC model in context.

    With `shared`, its numbers can change without recompiling, as the defaults do with each data
    set. That is not for a user's graph: PyMC 5 would redraw the parameter in posterior predictions.
    """

    def numbers(key: str, value: Any) -> Any:
        array = np.array(value, float)
        return (
            pytensor.shared(array, f"{name}_{key}", shape=shape) if shared else pt.constant(array)
        )

    if by_species(prior):
        parts = [declare(f"{name}_{s}", prior[s], (), None, shared) for s in SPECIES]
        return pm.Deterministic(name, pt.stack(parts), dims=dim)
    if not isinstance(prior, Mapping):
        return pm.Deterministic(name, numbers("value", prior), dims=dim)
    arguments = {key: numbers(key, value) for key, value in prior.items() if key != "dist"}
    return getattr(pm, prior["dist"])(name, **arguments, shape=shape, dims=dim)


def draw(prior: Prior, shape: tuple[int, ...], count: int, seed: Any) -> Floats:
    """`count` draws from a prior, along a new first axis."""
    rng = np.random.default_rng(seed)
    if by_species(prior):
        return np.column_stack([draw(prior[species], (), count, rng) for species in SPECIES])
    if not isinstance(prior, Mapping):
        return np.full((count, *shape), prior)
    return pm.draw(unnamed(prior, (count, *shape)), random_seed=rng, mode=UNCOMPILED)


def unconstrain(name: str, prior: Prior, value: Any) -> dict[str, Floats]:
    """A value in PyMC's sampling coordinates, by free variable. 0 if outside the support."""
    if by_species(prior):
        parts = zip(SPECIES, np.broadcast_to(value, 2), strict=True)
        return {k: v for s, x in parts for k, v in unconstrain(f"{name}_{s}", prior[s], x).items()}
    if not isinstance(prior, Mapping):
        return {}
    value, (lower, upper) = np.asarray(value, float), bounds(prior)
    with np.errstate(all="ignore"):
        if prior["dist"] == "Dirichlet":
            value = (np.log(value) - np.log(value).mean())[:-1]
        elif np.isfinite(lower).all():
            value = np.log(value - lower) - np.where(np.isfinite(upper), np.log(upper - value), 0)
        elif np.isfinite(upper).all():
            value = np.log(upper - value)
    return {name: np.where(np.isfinite(value), value, 0.0)}


def form(prior: Prior) -> Any:
    """A prior without its numbers: priors of one form share their compiled code."""
    if not isinstance(prior, Mapping):
        return None
    return [(key, value if key == "dist" else form(value)) for key, value in prior.items()]


def describe(prior: Prior) -> str:
    """A prior in a few words."""
    if by_species(prior):
        return "; ".join(f"{species}: {describe(prior[species])}" for species in SPECIES)
    if isinstance(prior, Mapping):
        arguments = (f"{key}={_brief(value)}" for key, value in prior.items() if key != "dist")
        return f"{prior['dist']}({', '.join(arguments)})"
    return f"fixed at {_brief(prior)}"


def _brief(value: Any) -> str:
    parts = [f"{number:.3g}" for number in np.ravel(value)]
    return parts[0] if len(set(parts)) == 1 else f"[{', '.join(parts)}]"
