"""Priors as plain data, so that they can be written in TOML and saved with a fit.

A prior is a table with PyMC's names, `{"dist": "LogNormal", "mu": 0, "sigma": 1}`, or a bare
number that fixes the parameter. For a parameter with one value for each species, the numbers may be
pairs, or each species may have its own prior: `{"prey": ..., "predator": ...}`.
"""

import inspect
import logging
import math
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray

from predprey.data.series import SPECIES
from predprey.errors import InputError, unknown_name

Prior = Any
Priors = Mapping[str, Prior] | str | os.PathLike[str] | None

REAL, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_BOUNDED = ("TruncatedNormal", "Uniform", "Triangular")
_SUPPORTS = {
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


def resolve(parameters: Sequence[Parameter], given: Priors) -> dict[str, Prior]:
    """Every parameter's prior, checked: the user's where there is one, else the default."""
    known = {parameter.name: parameter for parameter in parameters}
    chosen: dict[str, Prior] = {}
    for label, prior in _read(given).items():
        name, _, species = str(label).removesuffix("]").partition("[")
        if name not in known:
            raise unknown_name("parameter", name, known)
        if name in chosen and not (species and _by_species(chosen[name])):
            raise InputError(f"The priors give {name} twice. Keep one.")
        chosen[name] = chosen.get(name, {}) | {species: prior} if species else prior
    return {
        name: _checked(p, chosen[name]) if name in chosen else _default(p)
        for name, p in known.items()
    }


def _read(given: Priors) -> Mapping[str, Prior]:
    if given is None or isinstance(given, Mapping):
        return given or {}
    try:
        return tomllib.loads(Path(given).read_text(encoding="utf-8-sig"))
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read priors from {given}: {error}. Give a TOML file with lines such as "
            'alpha = {dist = "LogNormal", mu = 0, sigma = 1}.'
        ) from error


def _by_species(prior: Prior) -> bool:
    return isinstance(prior, Mapping) and bool(prior) and set(prior) <= set(SPECIES)


def _default(parameter: Parameter) -> Prior:
    if not isinstance(parameter.default, Mapping):
        return _numbers(parameter, parameter.default)
    return {k: v if k == "dist" else _numbers(parameter, v) for k, v in parameter.default.items()}


def _component(prior: Prior, index: int) -> Prior:
    if isinstance(prior, Mapping):
        return {key: _component(value, index) for key, value in prior.items()}
    return prior[index] if isinstance(prior, list) else prior


def of_species(prior: Prior, species: str) -> Prior:
    """One species' part of a prior for both."""
    return prior[species] if _by_species(prior) else _component(prior, SPECIES.index(species))


def _checked(parameter: Parameter, prior: Prior) -> Prior:
    name, (low, high) = parameter.name, parameter.support
    if _by_species(prior) and parameter.dim == "species":
        parts = [
            Parameter(f"{name}[{species}]", _component(_default(parameter), index), "", (low, high))
            for index, species in enumerate(SPECIES)
        ]
        return {
            species: _checked(part, prior[species]) if species in prior else part.default
            for species, part in zip(SPECIES, parts, strict=True)
        }
    if isinstance(prior, Mapping):
        return _distribution(parameter, prior)
    fixed = _numbers(parameter, prior)
    # A probability may be exactly 0 or 1; a rate of 0 or a correlation of 1 is degenerate.
    inside = (np.less_equal, np.less)[parameter.support != UNIT]
    if not (inside(low, fixed) & inside(fixed, high)).all():
        raise InputError(f"{name} is fixed at {fixed}, but must lie between {low:g} and {high:g}.")
    return fixed


def _numbers(parameter: Parameter, value: Any) -> Any:
    values = np.asarray(value, object)
    numeric = all(isinstance(v, int | float | np.number) and v is not True for v in values.flat)
    if (
        not numeric
        or values.shape not in ((), parameter.shape)
        or np.isnan(values.astype(float)).any()
    ):
        wanted = f"a number or a list of {parameter.size}" if parameter.dim else "a number"
        raise InputError(f"The prior of {parameter.name} holds {value!r} where {wanted} belongs.")
    return np.broadcast_to(values.astype(float), parameter.shape).tolist()


def _distribution(parameter: Parameter, prior: Mapping[str, Any]) -> Prior:
    name, (low, high) = parameter.name, parameter.support
    if "dist" not in prior:
        raise InputError(f'The prior of {name} needs a distribution, such as dist = "LogNormal".')
    if not isinstance(prior["dist"], str) or prior["dist"] not in _SUPPORTS:
        raise unknown_name(f"distribution for {name}", prior["dist"], _SUPPORTS)
    signature = inspect.signature(getattr(pm, prior["dist"]).dist).parameters
    accepted = [key for key in signature if key not in ("args", "kwargs")]
    checked = {"dist": prior["dist"]}
    for key, value in prior.items():
        if key not in ("dist", *accepted):
            raise unknown_name(f"argument in the {prior['dist']} prior of {name}", key, accepted)
        if key != "dist" and not (key in ("lower", "upper") and value in REAL):
            checked[key] = _numbers(parameter, value)
    lower, upper = bounds(checked)
    if (lower < low).any() or (upper > high).any():
        if checked["dist"] not in ("Normal", "TruncatedNormal", "Uniform"):
            raise InputError(
                f"A {checked['dist']} prior lets {name} leave its range, {low:g} to {high:g}. "
                "Use one that stays inside, such as TruncatedNormal."
            )
        checked["dist"] = "Uniform" if checked["dist"] == "Uniform" else "TruncatedNormal"
        for key, bound in (("lower", np.maximum(lower, low)), ("upper", np.minimum(upper, high))):
            if np.isfinite(bound).all():
                checked[key] = _numbers(parameter, bound)
        logging.getLogger("predprey").info(f"The prior of {name} is cut to ({low:g}, {high:g}).")
    try:
        with np.errstate(all="ignore"):
            variable = _unnamed(checked, parameter.shape)
            density = pm.logp(variable, np.median(draw(checked, parameter.shape, 3, 0), axis=0))
            if (
                checked["dist"] != "Dirichlet"
                and not np.isfinite(density.eval(mode=UNCOMPILED)).all()
            ):
                raise ValueError("it has no density")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"The prior of {name}, {dict(prior)}, is not valid: {str(error).splitlines()[0]}. "
            f"Check its arguments against PyMC's {prior['dist']}."
        ) from error
    return checked


def _unnamed(prior: Prior, shape: tuple[int, ...]) -> Any:
    arguments = {key: np.array(value) for key, value in prior.items() if key != "dist"}
    return getattr(pm, prior["dist"]).dist(**arguments, shape=shape)


def bounds(prior: Prior) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The ends of a distribution's support."""
    low, high = UNIT if prior["dist"] in ("Uniform", "Triangular") else _SUPPORTS[prior["dist"]]
    return np.asarray(prior.get("lower", low)), np.asarray(prior.get("upper", high))


def is_logged(prior: Prior) -> bool:
    """Whether PyMC's coordinates for a parameter are simply its logs."""
    if _by_species(prior):
        return all(is_logged(own) for own in prior.values())
    if not isinstance(prior, Mapping):
        return False
    lower, upper = bounds(prior)
    return bool(np.all(lower == 0) and np.all(upper == math.inf))


def declare(name: str, prior: Prior, shape: tuple[int, ...], dim: str | None) -> Any:
    """Add a parameter to the PyMC model in context.

    Its numbers are shared variables: constants would be compiled in, and the defaults change with
    every data set.
    """
    if _by_species(prior):
        parts = [declare(f"{name}_{species}", prior[species], (), None) for species in SPECIES]
        return pm.Deterministic(name, pt.stack(parts), dims=dim)
    if not isinstance(prior, Mapping):
        return pm.Deterministic(name, shared(f"{name}_value", prior, shape), dims=dim)
    arguments = {k: shared(f"{name}_{k}", v, shape) for k, v in prior.items() if k != "dist"}
    return getattr(pm, prior["dist"])(name, **arguments, shape=shape, dims=dim)


def shared(name: str, value: Any, shape: tuple[int | None, ...] | None = None) -> Any:
    """Numbers that can change without recompiling."""
    return pytensor.shared(np.array(value, float), name=name, shape=shape)


def draw(prior: Prior, shape: tuple[int, ...], count: int, seed: Any) -> NDArray[np.float64]:
    """`count` draws from a prior, along a new first axis."""
    rng = np.random.default_rng(seed)
    if _by_species(prior):
        return np.column_stack([draw(prior[species], (), count, rng) for species in SPECIES])
    if not isinstance(prior, Mapping):
        return np.full((count, *shape), prior)
    return pm.draw(_unnamed(prior, (count, *shape)), random_seed=rng, mode=UNCOMPILED)


def unconstrain(name: str, prior: Prior, value: Any) -> dict[str, NDArray[np.float64]]:
    """A value in PyMC's sampling coordinates, by free variable. 0 if outside the support."""
    if _by_species(prior):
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
    if _by_species(prior):
        return "; ".join(f"{species}: {describe(prior[species])}" for species in SPECIES)
    if isinstance(prior, Mapping):
        arguments = (f"{key}={_brief(value)}" for key, value in prior.items() if key != "dist")
        return f"{prior['dist']}({', '.join(arguments)})"
    return f"fixed at {_brief(prior)}"


def _brief(value: Any) -> str:
    parts = [f"{number:.3g}" for number in np.ravel(value)]
    return parts[0] if len(set(parts)) == 1 else f"[{', '.join(parts)}]"
