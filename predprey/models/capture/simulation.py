"""Simulate populations, and the samples that a field team would take of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.data import CaptureTable
from predprey.data.tables.labels import SPECIES
from predprey.errors import InputError, NumericalError, check_count
from predprey.models.capture.dynamics import (
    AVAILABILITY,
    INITIAL,
    SIGMA,
    advance,
    all_values,
    noise_laws,
)

_LARGEST = 1e100  # prey without predators grow for ever, and must not overflow


def paths(thetas: Floats, starts: Floats, shocks: Floats) -> Floats:
    """`starts`, then a step for each standardised shock (draw, step, species). Zero is final."""
    sizes = np.empty((len(starts), shocks.shape[1] + 1, 2))
    sizes[:, 0] = starts
    for step in range(shocks.shape[1]):
        moved = np.column_stack(advance(thetas, *sizes[:, step].T))
        moved += thetas[:, SIGMA] * shocks[:, step]
        sizes[:, step + 1] = np.where(sizes[:, step] > 0, moved.clip(0, _LARGEST), 0)
    return sizes


def free_paths(thetas: Floats, starts: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """`paths` under Gaussian noise."""
    return paths(thetas, starts, rng.standard_normal((len(starts), steps, 2)))


def draw_recaptures(
    sizes: Floats, caught: Any, marked: Any, availability: Any, rng: np.random.Generator
) -> tuple[Any, Any]:
    """Recaptures and available marks. Where marks outnumber the animals, every animal has one."""
    available = rng.binomial(np.asarray(marked, np.int64), availability, sizes.shape)
    share = available / np.maximum(sizes, np.maximum(available, 1))
    return rng.binomial(np.asarray(caught, np.int64), share) * 1.0, available * 1.0


def simulate_captures(
    parameters: Mapping[str, Any],
    occasions: int = 40,
    *,
    caught: Any = (300, 120),
    marked: Any = None,
    noise: Any = None,
    return_populations: bool = False,
    seed: Any = None,
) -> Any:
    """A `CaptureTable` at times 0, 1, 2, ... from Aggoun's model (equations 1, 2 and 5).

    Args:
        parameters: `a`, `b`, `c`, `d`, `sigma`, `availability` and `initial_state`. Each of the
            last three is one number, or two with the prey first.
        occasions: How many.
        caught: The samples' sizes: a number, a pair, or a pair for each occasion. 0 is no sample.
        marked: The marks released before each sample, in the same forms. By default the team marks
            each unmarked animal that it catches, until the marks available are a third of the
            initial population. Marks never die in this model, so more could outnumber a trough.
        noise: A frozen SciPy distribution for the process noise, or a pair, scaled by `sigma`.
            The default is the standard normal.
        return_populations: Whether to return the true sizes too, as (table, array of pairs).
        seed: For the random numbers.

    Raises:
        NumericalError: If a species dies out, or falls below its available marks.
    """
    check_count("occasions", occasions, 1)
    theta, rng = all_values(parameters), np.random.default_rng(seed)
    caught = _counts("caught", caught, occasions)
    marks = np.zeros((occasions, 2)) if marked is None else _counts("marked", marked, occasions)
    shocks = [
        rng.standard_normal(occasions - 1) if law is None else law.rvs(occasions - 1, rng)
        for law in noise_laws(noise)
    ]
    sizes = paths(theta[None], theta[None, INITIAL], np.column_stack(shocks)[None])[0]
    _check_survival(sizes)
    recaptured, most = np.zeros((occasions, 2)), theta[INITIAL] // (3 * theta[AVAILABILITY])
    for t in range(occasions):
        if marked is None and t:
            marks[t] = np.minimum(marks[t - 1] + caught[t - 1] - recaptured[t - 1], most)
        recaptured[t], available = draw_recaptures(
            sizes[t], caught[t], marks[t], theta[AVAILABILITY], rng
        )
        # The last animal is phased in as it is in the likelihood.
        for s in np.flatnonzero((available > sizes[t] + rng.random(2)) & (caught[t] > 0)):
            raise NumericalError(
                f"At time {t} the simulated {SPECIES[s]} ({sizes[t, s]:.0f}) fell below its "
                f"available marks ({available[s]:.0f}), which the model rules out. Release fewer "
                "marks, or simulate fewer occasions."
            )
    table = CaptureTable(np.arange(float(occasions)), caught, recaptured, marks)
    return (table, sizes) if return_populations else table


def _counts(name: str, value: Any, occasions: int) -> Floats:
    try:
        counts = np.broadcast_to(np.asarray(value, float), (occasions, 2)).copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, a pair, or {occasions} pairs.") from error
    if not ((counts >= 0) & (counts < 2**53) & (counts == counts.round())).all():
        raise InputError(f"{name} must hold whole numbers, 0 or more.")
    return counts


def _check_survival(sizes: Floats) -> None:
    for t, s in np.argwhere((sizes <= 0) | (sizes >= _LARGEST)):
        raise NumericalError(
            f"The simulated {SPECIES[s]} {'ran away' if sizes[t, s] else 'died out'} at time {t}. "
            "The model's cycles widen by √(1 + bc) a step, so every long run ends so. Simulate "
            "fewer occasions, lower b, c or sigma, or start nearer the equilibrium (b/a, c/d)."
        )
