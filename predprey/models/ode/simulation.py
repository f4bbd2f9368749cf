"""Populations and counts drawn from the ODE model. Needs no PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.data.tables.checks import unmasked
from predprey.data.tables.series import Series
from predprey.dynamics.lookup import get_system, numbered_species
from predprey.dynamics.system import System
from predprey.errors import InputError, NumericalError, unknown_name
from predprey.files import PathLike
from predprey.models.ode import kappa as kappas
from predprey.models.ode.design import table_of
from predprey.models.ode.generations import timing
from predprey.models.parts.engine import Engine
from predprey.models.parts.form import MISSING, Form


def draw_observed(
    engine: Engine, theta: Floats, table: Floats, _: Floats, rng: np.random.Generator
) -> Floats:
    """The likelihood's observations, drawn from its other arguments, for PyMC's predictions."""
    logs, errors = engine.simulate(table, theta[None, : engine.form.parameters.size], rng)
    return (logs + errors)[0][engine.form.row.split(table)["status"] != MISSING]


def simulate_series(
    parameters: Mapping[str, Any],
    time: ArrayLike,
    *,
    system: PathLike | System = "lotka-volterra",
    species: Sequence[str] = (),
    generation: float | None = None,
    kappa: Any = "constant",
    detection_limit: ArrayLike = 0.0,
    seed: Any = None,
) -> Series:
    """Simulate counts at the given times.

    `parameters` holds the system's own, `initial_state` and `sigma`. With `ou_rate` (and `rho`) the
    errors are OU, and with `process_sigma` noise drives the populations. Counts below
    `detection_limit` become 0. `species` names a built-in system's, and `generation` is the
    length of a map's.
    """
    system = get_system(system, species or numbered_species(parameters))
    rng, time = np.random.default_rng(seed), unmasked(time)
    if species and tuple(species) != system.states:
        raise InputError(f"The {system.name} system's species are {', '.join(system.states)}.")
    if time.ndim != 1 or len(time) < 2 or not np.all(np.diff(time) > 0):
        raise InputError("Give two or more times, in increasing order.")
    kappa = kappas.checked(kappa, time)
    options = {"kappa": kappa} | timing(Series(time, time * 0, time * 0), system, kappa, generation)
    errors = "ou" if {"ou_rate", "rho"} & set(parameters) else "iid"
    form = Form(system, "process_sigma" in parameters, errors, kappa == "cosine")
    rows = form.parameters.pack((1,), _checked(form, parameters))
    (logs,) = sum(Engine(form).simulate(table_of(form, options, time[0], time), rows, rng))  # type: ignore[misc]
    if not np.all(np.abs(logs) < 700):
        raise NumericalError(
            "The simulated populations ran away or died out. Check the parameters' units, or "
            "simulate a shorter time."
        )
    counts = np.where(np.exp(logs) < detection_limit, 0.0, np.exp(logs))
    return Series.of(time, dict(zip(system.states, counts.T, strict=True)))


def _checked(form: Form, parameters: Mapping[str, Any]) -> dict[str, Any]:
    shapes: dict[str, tuple[int, ...]] = form.system.layout.shapes | form.parameters.shapes
    del shapes["rates"]
    values: dict[str, Any] = {"rho": 0.0, "kappa_phase": 0.0}
    for name, value in parameters.items():
        if name not in shapes:
            raise unknown_name("parameter", name, [*shapes, "ou_rate", "rho", "process_sigma"])
        try:
            values[name] = np.broadcast_to(np.asarray(value, float), shapes[name])
        except (TypeError, ValueError) as error:
            several = (
                f" or {' by '.join(map(str, shapes[name]))}" if np.prod(shapes[name]) > 1 else ""
            )
            raise InputError(f"{name} must be a number{several}.") from error
        if name in ("rho", "kappa_amplitude"):
            if not np.all(abs(values[name]) < 1):
                raise InputError(f"{name} must lie between -1 and 1.")
        elif name not in ("kappa_phase", *form.system.signed) and not np.all(
            (values[name] > 0) | (name.endswith("sigma") & (values[name] == 0))
        ):
            raise InputError(f"{name} must be positive.")
    if missing := [name for name in shapes if name not in values]:
        raise InputError(f"The simulation needs a value for {', '.join(missing)}.")
    return values | {"rates": form.system.layout.pack((), values)}
