"""The system that a name or a path stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from predprey.data.tables.labels import SPECIES
from predprey.dynamics.catalogue import (
    CATALOGUE,
    GOMPERTZ,
    NAMES,
    NO_INTERACTION,
    gompertz_parameters,
)
from predprey.dynamics.parsing import parse
from predprey.dynamics.system import System
from predprey.dynamics.system_file import is_system_file, typical_sizes
from predprey.errors import InputError, unknown_name
from predprey.files import PathLike


def get_system(system: PathLike | System, species: Sequence[str] = ()) -> System:
    """A built-in system by name, a system file by its path, or the user's own as it is.

    A built-in one takes the names of the `species`, if it has as many states.
    """
    if isinstance(system, System):
        return system
    if is_system_file(system):
        return System.from_file(system)
    if not isinstance(system, str) or system not in NAMES:
        raise unknown_name("system", system, NAMES)
    any_size = {GOMPERTZ: _gompertz, NO_INTERACTION: _no_interaction}
    if system in any_size:
        return any_size[system](tuple(species) or SPECIES)
    return _built_in(system, *species)


def numbered_species(parameters: Mapping[str, Any]) -> tuple[str, ...]:
    """Names for as many species as a matrix `B` has rows, unless that is two or there is none."""
    size = len(parameters["B"]) if hasattr(parameters.get("B"), "__len__") else 2
    return () if size == 2 else tuple(f"species{index + 1}" for index in range(size))


@cache
def _built_in(name: str, *species: str) -> System:
    entry = CATALOGUE[name]
    states, parameters = tuple(entry.equations), tuple(entry.example)
    if species:
        fits = len(species) == len(states) and species != states
        return replace(_built_in(name), states=species) if fits else _built_in(name)
    equations = tuple(
        parse(text, (*states, *parameters).index) for text in entry.equations.values()
    )
    sizes = typical_sizes(parameters, entry.typical)
    return System(name, parameters, equations, sizes, states, entry.discrete)


@cache
def _no_interaction(states: tuple[str, ...]) -> System:
    """Each species' log returns to a level of its own."""
    numbers = range(1, len(states) + 1)
    parameters = tuple(f"{name}{k}" for k in numbers for name in ("return", "level"))
    index_of = (*(f"x{k}" for k in numbers), *parameters).index
    equations = tuple(parse(f"return{k}*x{k}*log(level{k}/x{k})", index_of) for k in numbers)
    return System(NO_INTERACTION, parameters, equations, (1.0,) * len(parameters), states)


@cache
def _gompertz(states: tuple[str, ...]) -> System:
    """The MAR(1) model: next x = growth + B x, where x is log(population / reference)."""
    if any("," in state for state in states):
        raise InputError("A comma in a species' name would confuse the labels of B. Rename it.")
    parameters, size = gompertz_parameters(states), len(states)
    variable = {name: ["var", size + index] for index, name in enumerate(parameters)}
    references = [variable[f"reference[{state}]"] for state in states]
    logs = [["log", ["mul", ["var", i], ["pow", own, -1.0]]] for i, own in enumerate(references)]
    equations = []
    for state, reference in zip(states, references, strict=True):
        effects = [
            ["mul", variable[f"B[{state},{other}]"], own]
            for other, own in zip(states, logs, strict=True)
        ]
        growth = ["add", variable[f"growth[{state}]"], *effects]
        equations.append(["mul", reference, ["exp", growth]])
    sizes = (1.0,) * len(parameters)
    return System(GOMPERTZ, parameters, tuple(equations), sizes, states, True, True)
