"""The joint density of the recaptures and the populations, in coordinates that sample well.

Populations sampled directly are tied so tightly to the sigmas that a sampler barely moves. Here
they are built from standard normal `innovations` instead. A guide (see `guide`) replaces each
sample by a Gaussian and the dynamics by their tangent along a reference path. A backward pass then
sums up what the samples from each step on say about it, as exp(-x'Ωx/2 + ω'x), and a forward pass
draws each step from the true dynamics tilted by that. The density is the exact one, with the
Jacobian of this map, so a poor guide costs speed and never accuracy. Both passes are made twice:
the first time without innovations, to move the tangent to a path that suits the parameters.

The recaptures tell only population / availability, so the passes work in those units.
"""

import math
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

from predprey.compiler import matrices
from predprey.compiler.control import Buffer, Variable, Variables, call, repeat, when
from predprey.compiler.derivatives import backpropagate, jacobian
from predprey.compiler.jit import NumbaRoutine, data_at
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Routine
from predprey.compiler.scalars import Array, Scalar, any_of, array, is_finite, log, where
from predprey.compiler.special import censor
from predprey.models.capture.dynamics import THETA, advance
from predprey.models.capture.recaptures import log_probability

# The table has a row for every step, sampled or not. The guide's Gaussian for a sample has this
# `precision` and slope (`pull`) at the `reference`. No population can be below its `floor`.
ROW = Layout(**dict.fromkeys(("caught", "marked", "reference", "precision", "pull", "floor"), (2,)))
# What a pass knows of each step: Ω, ω, the gain G = (I + QΩ)⁻¹, and then the path.
STEP = Layout(information=(2, 2), shift=(2,), gain=(2, 2), path=(2,))
_CAUGHT, _MARKED, _WIDTH = ROW.places["caught"].start, ROW.places["marked"].start, ROW.size
Step = Mapping[str, Any]


class _Passes:
    def __init__(self, theta: Buffer, table: Buffer, steps: Scalar) -> None:
        values = THETA.read(theta)
        self.availability, self._table, self._steps = values["availability"], table, steps
        self._rates = values["rates"] * array([self.availability[0], 1, 1, self.availability[1]])
        self._noise = (values["sigma"] / self.availability) ** 2
        self._start, self._innovations = (
            values["initial_state"] / self.availability,
            theta.at(THETA.size),
        )

    def row(self, t: Scalar) -> Step:
        return ROW.read(self._table.at(t * ROW.size))

    def _ahead(self, sizes: Array, t: Scalar, step: Step) -> tuple[Array, Array, Array]:
        """From `sizes` into step t: where the map lands, its Jacobian, and the slope there of what
        the later samples say, as seen through the noise."""
        landing, tangent = jacobian(lambda x: advance(self._rates, *x), sizes)
        offset = landing - self.row(t)["reference"]
        return landing, tangent, step["gain"].T @ (step["shift"] - step["information"] @ offset)

    def look_back(self, earlier: Buffer | None) -> Buffer:
        """Ω, ω and G at each step, with tangents along an `earlier` path or else the reference."""
        work = Buffer.scratch(self._steps * STEP.size)
        information, shift = Variables(np.zeros((2, 2)), symmetric=True), Variables(np.zeros(2))
        with repeat(self._steps) as lap:
            t = self._steps - 1 - lap
            row = self.row(t)
            total = information.get() + np.diag(row["precision"])
            (a, b), (c, d) = np.eye(2) + total * self._noise[:, None]
            step = {
                "information": total,
                "shift": shift.get() + row["pull"],
                "gain": array([[d, -b], [-c, a]]) / (a * d - b * c),
            }
            STEP.write(work.at(t * STEP.size), **step)
            with when(t > 0):
                reference = self.row(t - 1)["reference"]
                point = STEP.read(earlier.at((t - 1) * STEP.size))["path"] if earlier else reference
                _, tangent, slope = self._ahead(point, t, step)
                information.set(tangent.T @ total @ step["gain"] @ tangent)
                shift.set(tangent.T @ slope + information.get() @ (point - reference))
        return work

    def walk(self, work: Buffer, draws: bool) -> Any:
        """Fill in the path. Returns its log density with the Jacobian, over the latents' prior."""
        sizes, value = Variables(self._start), Variable()
        STEP.write(work, path=self._start)
        with repeat(self._steps - 1) as last:
            place = work.at((last + 1) * STEP.size)
            step = STEP.read(place)
            landing, _, slope = self._ahead(sizes.get(), last + 1, step)
            noise = self._noise * slope
            if draws:
                factor, floor = (
                    matrices.cholesky(step["gain"] * self._noise),
                    self.row(last + 1)["floor"],
                )
                for s, innovation in enumerate(self._innovations.at(2 * last).read(2)):
                    shock, mass = _shock((landing + noise - floor)[s] / factor[s, s], innovation)
                    noise = noise + factor[:, s] * shock
                    value.add(shock * shock / 2 + mass)
                value.add(
                    log(factor.diagonal().prod() ** 2 / self._noise.prod()) / 2
                    - (noise**2 / self._noise).sum() / 2
                )
            sizes.set(landing + noise)
            STEP.write(place, path=landing + noise)
        return value.get()

    def run(self) -> tuple[Any, Buffer]:
        rough = self.look_back(None)
        self.walk(rough, draws=False)
        work = self.look_back(rough)
        return self.walk(work, draws=True), work


def _shock(room: Scalar, innovation: Scalar) -> tuple[Any, Any]:
    """The innovation's quantile of a standard normal cut off below -`room`, and the log mass left.

    A wall in the density would stop the sampler's trajectories dead, so the path never meets it.
    """
    shock, mass = Variable(innovation), Variable()
    with when(any_of(room < 8, room + innovation < 4)):
        value, log_mass = censor(room, -innovation)
        shock.set(-value)
        mass.set(log_mass)
    return shock.get(), mass.get()


def _samples(x: Any, size: float, gradient: Any, out: Any, frame: Any) -> float:
    """The recaptures' log-probability. `x` holds both availabilities, then the populations."""
    observed, table, total = data_at(frame, 0), data_at(frame, 1), 0.0
    slopes = numba.carray(gradient, int(size))
    for cell in range(len(observed)):
        row, s = cell // 2 * _WIDTH, cell % 2
        p, marked = x[s], table[row + _MARKED + s]
        term, slope, available = log_probability(
            x[2 + cell], table[row + _CAUGHT + s], observed[cell], marked, p
        )
        total += term
        slopes[2 + cell] += slope
        slopes[s] += (available - p * marked) / (p * (1 - p)) if p < 1 else 0.0
    return total


def _likelihood(arguments: Arguments, samples: Routine | None) -> Scalar:
    observed, table = arguments.data(2)
    steps = observed.size / 2

    def joint() -> Scalar:
        passes = _Passes(arguments.x, table, steps)
        value, work = passes.run()
        sizes, total = Buffer.scratch(2 + observed.size), Variable(value)
        sizes.write(passes.availability)
        with repeat(steps) as t:
            step, row = STEP.read(work.at(t * STEP.size)), passes.row(t)
            if samples:
                sizes.at(2 * t + 2).write(step["path"] * passes.availability)
            else:
                offset = step["path"] - row["reference"]
                total.add(offset @ (row["pull"] - row["precision"] * offset / 2))
                STEP.write(arguments.out.at(t * STEP.size), **step)
        return total.get() + (
            call(arguments.link_to(samples), sizes, arguments.out) if samples else 0
        )  # type: ignore[no-any-return]

    value = backpropagate(joint)
    return where(is_finite(value), value, -math.inf)  # type: ignore[no-any-return]


# Both take the recaptures of each step in turn, prey first, and the table. GUIDED counts the
# samples as the guide's Gaussians, and writes each `STEP`.
EXACT, GUIDED = Routine(_likelihood, NumbaRoutine(_samples)), Routine(_likelihood, None)
