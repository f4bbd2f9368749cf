"""Populations and counts drawn from the ODE model. Needs no PyMC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.compiler.jit import jit
from predprey.compiler.linking import writable
from predprey.data.tables.series import Series
from predprey.dynamics import System, get_system
from predprey.dynamics.solver import call_rates
from predprey.errors import InputError, NumericalError, unknown_name
from predprey.models.ode import kappa as kappas
from predprey.models.ode import layout

_STEPS_PER_RADIAN = 8
_MOST_STEPS = 2000  # between two times


@jit
def _wander(
    rates: int, parameters: Any, u: float, v: float, time: Any, clock: Any, sigma: Any, rng: Any
) -> Any:
    """Log populations under process noise, by the stochastic Heun rule with steps that adapt."""
    width = 3 + len(parameters)
    out, local = np.empty((len(time), 2)), np.empty(2 * width)
    out[0, 0], out[0, 1] = u, v
    for i in range(1, len(time)):
        span, left = clock[i] - clock[i - 1], 1.0
        while left > 0:
            call_rates(rates, (math.exp(u), math.exp(v), parameters.ctypes, local.ctypes))
            f, g = local[0], local[width]
            speed = math.sqrt(abs(local[2] * local[width + 1])) + abs(f) + abs(g)
            speed += abs(local[1]) + abs(local[width + 2])
            share = 1 / min(max(_STEPS_PER_RADIAN * speed * span, 4.0), _MOST_STEPS)
            share = share if share < left else left
            h, root = share * span, math.sqrt(share * (time[i] - time[i - 1]))
            u += h * f + sigma[0] * root * rng.standard_normal()
            v += h * g + sigma[1] * root * rng.standard_normal()
            call_rates(rates, (math.exp(u), math.exp(v), parameters.ctypes, local.ctypes))
            u, v, left = u + h * (local[0] - f) / 2, v + h * (local[width] - g) / 2, left - share
        out[i, 0], out[i, 1] = u, v
    return out


def log_populations(
    system: System,
    values: Mapping[str, Any],
    start: Any,
    time: Floats,
    clock: Floats,
    rng: np.random.Generator,
) -> Floats:
    """One path (time, species) from the populations `start` at `time[0]`; NaN if it runs away."""
    vector = writable([values[name] for name in system.parameters])
    if "process_sigma" not in values:
        return system.log_solution(vector, start, clock - clock[0], 1e-7, 20_000 + 200 * len(time))
    sigma = writable(np.broadcast_to(values["process_sigma"], 2))
    u, v = np.log(start)
    return _wander(system.entry("rates"), vector, u, v, writable(time), writable(clock), sigma, rng)


def log_errors(
    draws: Mapping[str, Floats], time: Floats, rng: np.random.Generator, first: Floats | None = None
) -> Floats:
    """Observation errors (draw, time, species): stationary, or continuing from `first`."""
    sigma = draws["sigma"].reshape(len(draws["sigma"]), 1, -1)
    errors = rng.standard_normal((len(sigma), len(time), 2))
    if "ou_rate" not in draws:
        return errors * sigma
    rho = draws["rho"][:, None]
    errors[..., 1] = rho * errors[..., 0] + np.sqrt(1 - rho**2) * errors[..., 1]
    errors *= sigma
    if first is not None:
        errors[:, 0] = first
    for row, gap in enumerate(np.diff(time), 1):
        phi = np.exp(-draws["ou_rate"] * gap)[:, None]
        errors[:, row] = phi * errors[:, row - 1] + np.sqrt(1 - phi**2) * errors[:, row]
    return errors


def gaussian(means: Floats, covariances: Floats, rng: np.random.Generator) -> Floats:
    """One draw from each of many normal laws, whose covariances may be singular."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances))
    return means + (axes @ rng.normal(0, np.sqrt(variances.clip(0)))[..., None])[..., 0]


def draw_observed(
    system: System,
    noisy: bool,
    theta: Floats,
    table: Floats,
    settings: Floats,
    rng: np.random.Generator,
) -> Floats:
    """A kernel's `observed`, drawn from its other arguments, for PyMC's predictive sampling."""
    state, sigma, ou, _, process = layout.offsets.py_func(settings)
    values = dict(zip(system.parameters, theta, strict=False)) | {"sigma": theta[sigma : sigma + 2]}
    if settings[layout.CORRELATED]:
        values |= {"ou_rate": theta[ou], "rho": theta[ou + 1]}
    if noisy:
        values["process_sigma"] = theta[process : process + 2]
    time, clock = (
        table[:, layout.ELAPSED],
        layout.clock(*map(writable, (theta, table, settings)))[0],
    )
    logs = log_populations(system, values, theta[state:sigma], time, clock, rng)
    logs += log_errors({name: value[None] for name, value in values.items()}, time, rng)[0]
    return logs[table[:, layout.STATUS :] != layout.MISSING]


def simulate_series(
    parameters: Mapping[str, Any],
    time: ArrayLike,
    *,
    system: str | System = "lotka-volterra",
    kappa: Any = "constant",
    detection_limit: ArrayLike = 0.0,
    seed: Any = None,
) -> Series:
    """Simulate counts at the given times.

    `parameters` holds the system's own, `initial_state` and `sigma`. With `ou_rate` (and `rho`) the
    errors are OU, and with `process_sigma` noise drives the populations. Counts below
    `detection_limit` become 0.
    """
    system, rng, time = get_system(system), np.random.default_rng(seed), np.asarray(time, float)
    if time.ndim != 1 or len(time) < 2 or not np.all(np.diff(time) > 0):
        raise InputError("Give two or more times, in increasing order.")
    kappa = kappas.checked(kappa, time)
    values = _checked(system, parameters, cosine=kappa == "cosine")
    clock = kappas.clock(kappa, values, time[0], time)
    logs = log_populations(system, values, values["initial_state"], time, clock, rng)
    logs += log_errors({name: value[None] for name, value in values.items()}, time, rng)[0]
    if not np.all(np.abs(logs) < 700):
        raise NumericalError(
            "The simulated populations ran away or died out. Check the parameters' units, or "
            "simulate a shorter time."
        )
    counts = np.where(np.exp(logs) < detection_limit, 0.0, np.exp(logs))
    return Series(time, counts[:, 0], counts[:, 1])


def _checked(system: System, parameters: Mapping[str, Any], cosine: bool) -> dict[str, Floats]:
    pairs = ("initial_state", "sigma", "process_sigma")
    needed = [*system.parameters, "initial_state", "sigma", *kappas.COSINE_PARAMETERS[: 2 * cosine]]
    needed += ["ou_rate"] * ("rho" in parameters)
    known = [*needed, "ou_rate", "rho", "process_sigma", *["kappa_phase"] * cosine]
    values = {"rho": np.zeros(()), "kappa_phase": np.zeros(())}
    for name, value in parameters.items():
        if name not in known:
            raise unknown_name("parameter", name, known)
        try:
            values[name] = np.broadcast_to(np.asarray(value, float), (2,) * (name in pairs))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a number{' or two' * (name in pairs)}.") from error
        if name in ("rho", "kappa_amplitude"):
            if not abs(values[name]) < 1:
                raise InputError(f"{name} must lie between -1 and 1.")
        elif name != "kappa_phase" and not np.all(
            (values[name] > 0) | (name.endswith("sigma") & (values[name] == 0))
        ):
            raise InputError(f"{name} must be positive.")
    if missing := [name for name in needed if name not in values]:
        raise InputError(f"The simulation needs a value for {', '.join(missing)}.")
    return values
