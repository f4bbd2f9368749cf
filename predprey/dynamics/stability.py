"""Equilibria, isoclines and local stability, as in chapter 2 of the isocline thesis.

Everything is numerical and follows from a system's compiled rates, for one set of parameters or
for thousands of posterior draws at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from predprey.arrays import Flags, Floats
from predprey.data.tables.series import SPECIES
from predprey.dynamics.catalogue import get_system
from predprey.dynamics.system import System
from predprey.errors import InputError, unknown_name

_DECADES = 9.0  # how far on either side of a reference size an isocline is sought


@dataclass(frozen=True)
class Equilibrium:
    """A point where both species coexist, and the motion near it.

    `period` is that of small oscillations, NaN where there are none. `limit_cycle` says that the
    point repels and that orbits leaving it stay bounded and keep turning.
    """

    prey: float
    predator: float
    eigenvalues: tuple[complex, complex]
    kind: str
    period: float
    limit_cycle: bool


def equilibria(system: str | System, parameters: Mapping[str, float]) -> list[Equilibrium]:
    """Every equilibrium with both species present, by increasing prey."""
    system = get_system(system)
    vector = system.vector(parameters)
    logs = np.linspace(-25, 25, 26)
    guesses = np.stack(np.meshgrid(logs, logs), -1).reshape(-1, 2)
    if system.units is not None:
        guesses = guesses + np.linalg.lstsq(system.units, np.log(vector))[0][:2]
    found = _newton(system, np.tile(vector, (len(guesses), 1)), guesses)
    found = found[np.isfinite(found[:, 0])]
    found = found[np.argsort(found[:, 0])]
    points = np.exp(found[np.abs(np.diff(found, axis=0, prepend=np.inf)).max(axis=1) > 1e-6])
    vectors = np.tile(vector, (len(points), 1))
    roots, cycles = eigenvalues(system, vectors, points), limit_cycles(system, vectors, points)
    return [
        Equilibrium(
            float(x), float(y), (complex(a), complex(b)), classify(a, b), float(period), bool(cycle)
        )
        for (x, y), (a, b), period, cycle in zip(points, roots, periods(roots), cycles, strict=True)
    ]


def coexistence(system: System, vectors: Floats, near: ArrayLike) -> Floats:
    """For each row of parameters, an equilibrium found from `near`; NaN where there is none."""
    found = np.full((len(vectors), 2), np.nan)
    for offset in ([0, 0], [-2, -2], [2, 2], [-2, 2], [2, -2]):
        lost = np.isnan(found[:, 0])
        guesses = np.tile(np.log(near) + offset, (int(lost.sum()), 1))
        found[lost] = _newton(system, vectors[lost], guesses)
    return np.exp(found)


def _newton(system: System, vectors: Floats, logs: Floats) -> Floats:
    logs, found = logs.copy(), np.full_like(logs, np.nan)
    active = np.arange(len(logs))
    with np.errstate(all="ignore"):
        for _ in range(50):
            rates = system.growth(vectors[active], *np.exp(logs[active].T))
            (f, a, b), (g, c, d) = rates[:, 0, :3].T, rates[:, 1, :3].T
            step = np.column_stack([b * g - d * f, c * f - a * g]) / (a * d - b * c)[:, None]
            length = np.abs(step).max(axis=1, initial=0)
            logs[active] += step / np.maximum(length, 1)[:, None]
            done = length < 1e-9
            found[active[done]] = logs[active[done]]
            active = active[~done & np.isfinite(length)]
            if not active.size:
                break
    return found


def eigenvalues(system: System, vectors: Floats, points: Floats) -> NDArray[np.complex128]:
    """Of the Jacobian at each equilibrium, the larger real part first."""
    (a, b), (c, d) = system.growth(vectors, *points.T)[:, :, 1:3].transpose(1, 2, 0)
    root = np.sqrt(((a - d) ** 2 / 4 + b * c).astype(complex))
    return np.column_stack([(a + d) / 2 + root, (a + d) / 2 - root])


def periods(roots: NDArray[np.complex128]) -> Floats:
    """The period of small oscillations for each pair of eigenvalues, NaN for real ones."""
    frequency = np.abs(roots[:, 0].imag)
    return 2 * np.pi / np.where(frequency > 0, frequency, np.nan)


def classify(first: complex, second: complex) -> str:
    """The name of an equilibrium with these eigenvalues."""
    if np.isnan(first):
        return "no coexistence"
    if first.imag == 0 and first.real * second.real < 0:
        return "saddle"
    if first.imag != 0 and abs(first.real) < 1e-12 * abs(first.imag):
        return "centre"
    return f"{'stable' if first.real < 0 else 'unstable'} {'focus' if first.imag else 'node'}"


def limit_cycles(system: System, vectors: Floats, points: Floats) -> Flags:
    """Whether each equilibrium repels onto a cycle.

    Instability alone does not prove one: in Arditi's system both species can spiral out to
    extinction. Where orbits are trapped, the Poincaré-Bendixson theorem gives the cycle. Elsewhere
    an orbit is started nearby, and must go on circling without its swings growing for ever.
    """
    roots = eigenvalues(system, vectors, points)
    repels = roots[:, 1].real > 1e-12 * np.abs(roots[:, 1])
    cycles = repels & _trapped(system, vectors, points)
    for row in np.flatnonzero(repels & ~cycles):
        turn = 2 * np.pi / np.sqrt(np.abs(roots[row].prod()))
        state = points[row] * [1.2, 1]
        for _ in range(12):  # a slowly growing spiral needs several stretches to show its fate
            logs = system.log_solution(
                vectors[row], state, np.linspace(0, 40 * turn, 641), 1e-4, 20_000
            )
            away = logs - np.log(points[row])
            earlier, later = np.abs(away[160:400]).max(), np.abs(away[400:]).max()
            if not (later < 200 and away[400:, 0].min() < 0 < away[400:, 0].max()):
                break
            cycles[row] = later < 1.02 * earlier
            if cycles[row]:
                break
            state = np.exp(logs[-1])
        else:
            cycles[row] = True
    return cycles


def _trapped(system: System, vectors: Floats, points: Floats) -> Flags:
    """Whether rare prey recover, abundant prey decline, and predators without prey starve."""

    def rates(prey: float, predator: float) -> Floats:
        return system.growth(vectors, *(points * [prey, predator]).T)[..., 0]

    starved = rates(1e-40, 1e-20)
    recover = (starved[:, 0] > 0) & (rates(1e-20, 1e-40)[:, 0] > 0)
    return recover & (starved[:, 1] < 0) & (rates(1e20, 1e-20)[:, 0] < 0)


def isocline(
    system: str | System,
    parameters: Mapping[str, float],
    species: str,
    *,
    prey: ArrayLike | None = None,
    predator: ArrayLike | None = None,
) -> Floats:
    """Where `species` neither grows nor declines.

    Give sizes of the `prey` to get the predator's there, or the reverse, since an isocline may be
    vertical or horizontal. NaN where the isocline does not pass.
    """
    system = get_system(system)
    if species not in SPECIES:
        raise unknown_name("species", species, SPECIES)
    if (prey is None) == (predator is None):
        raise InputError("Give sizes of either the prey or the predator, and not of both.")
    given = np.atleast_1d(np.asarray(predator if prey is None else prey, float))
    vectors = system.vector(parameters)[None]
    return zero_growth(system, vectors, SPECIES.index(species), int(prey is None), given, given)[0]


def zero_growth(
    system: System, vectors: Floats, species: int, axis: int, given: Floats, near: ArrayLike
) -> Floats:
    """By bisection, the other species' size on an isocline, shape (draws, `given` on `axis`)."""

    def grows(logs: Floats) -> Flags:
        x, y = (given, np.exp(logs)) if axis == 0 else (np.exp(logs), given)
        return system.growth(vectors[:, None], x, y)[..., species, 0] > 0

    centre = np.broadcast_to(np.log(near), (len(vectors), len(given)))
    low, high = centre - _DECADES * np.log(10), centre + _DECADES * np.log(10)
    at_low = grows(low)
    crosses = at_low != grows(high)
    for _ in range(45):
        middle = (low + high) / 2
        same = grows(middle) == at_low
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.where(crosses, np.exp(low), np.nan)
