"""A prior as a PyMC distribution: in a model's graph, or to be drawn from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from predprey.arrays import Floats
from predprey.models.priors.specs import UNIT_DIM, Parameter, Prior, by_entry, part_name

# Small graphs run once: compiling them would take longer than running them.
UNCOMPILED = pytensor.compile.mode.Mode(linker="py", optimizer=None)


def unnamed(prior: Prior, shape: tuple[int, ...]) -> Any:
    """The distribution, outside any model."""
    arguments = {key: np.array(value) for key, value in prior.items() if key != "dist"}
    return getattr(pm, prior["dist"]).dist(**arguments, shape=shape)


def numbers(name: str, value: Any, shared: bool) -> Any:
    """Numbers for a graph.

    If `shared`, they can change without recompiling, as the default priors do with each data set.
    That is not for a user's graph: PyMC 5 would redraw a parameter in posterior predictions.
    """
    array = np.array(value, float)
    return pytensor.shared(array, name, shape=array.shape) if shared else pt.constant(array)


def declare(parameter: Parameter, prior: Prior, shared: bool) -> Any:
    """Add a parameter to the PyMC model in context. `shared` is as for `numbers`."""
    name, units, shape = parameter.name, parameter.units, (*parameter.leading, *parameter.shape)
    dims = (*[UNIT_DIM] * bool(units), *parameter.dims) or None
    if by_entry(prior):
        parts = [
            declare(Parameter(part_name(name, key), own, "", units=units), own, shared)
            for key, own in prior.items()
        ]
        return pm.Deterministic(name, pt.stack(parts, axis=-1).reshape(shape), dims=dims)
    if not isinstance(prior, Mapping):
        value = numbers(f"{name}_value", np.broadcast_to(prior, shape), shared)
        return pm.Deterministic(name, value, dims=dims)
    arguments = {k: numbers(f"{name}_{k}", own, shared) for k, own in prior.items() if k != "dist"}
    return getattr(pm, prior["dist"])(name, **arguments, shape=shape, dims=dims)


def draw(prior: Prior, shape: tuple[int, ...], count: int, seed: Any) -> Floats:
    """`count` draws from a prior, along a new first axis."""
    rng = np.random.default_rng(seed)
    if by_entry(prior):
        return np.column_stack([draw(own, (), count, rng) for own in prior.values()]).reshape(
            count, *shape
        )
    if not isinstance(prior, Mapping):
        return np.full((count, *shape), prior)
    return pm.draw(unnamed(prior, (count, *shape)), random_seed=rng, mode=UNCOMPILED)
