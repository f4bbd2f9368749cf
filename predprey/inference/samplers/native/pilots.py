"""Short runs that learn a posterior's shape: its coordinates, its bends and its parts."""

import math
import sys
import time
from typing import NamedTuple

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.coordinates import Transform
from predprey.cores import usable_cores
from predprey.errors import NumericalError
from predprey.inference.samplers.native import unit_modes
from predprey.inference.samplers.native.chains import Chains, Run, RunSettings
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.native.search import MOST_MODES, NEGLIGIBLE, ModeSearch
from predprey.inference.samplers.native.splitting import split

BRISK = 12  # gradients in a transition; chains that need more are slow
_FIRST = RunSettings(4, 40, tune=40, max_depth=6)
_SECOND = RunSettings(4, 110, tune=30, max_depth=6)
_FURTHER = RunSettings(4, 150, tune=30, max_depth=6, short_share=0.5, offered=3)
_MOST_FURTHER = 3
_OVERLAP = 2.5  # standard deviations, within which two modes are one
_AT_AN_EDGE = 0.05  # of transitions diverging: the posterior may reach past the transform
_STUCK = 0.95  # of a pilot's transitions diverging: no longer run would mend that
_CRAWLING = 0.25  # of a pilot's trajectories cut short: it diverges less by going nowhere
_WORTH_A_TRANSFORM, _DRAWS_TO_TELL = 0.75, 400  # the least `straightening`, and by how many draws
_LONG_SECONDS, _SLOW_STEPS = 40, 30  # and the gradients for a draw that a costly model often needs


class _Points(NamedTuple):
    """Points of the shared parameters, in a transform's coordinates."""

    transform: Transform | None
    points: Floats


class Pilots(ModeSearch):
    """The runs of one fit, and what they have learnt so far. Each goes on where the last ended."""

    spent = 0  # gradients
    _ends: _Points | None = None  # where the chains of the last run stopped
    _remembered: _Points | None = None  # the draws of the long runs that did not converge
    _untold_draws = 0  # those of the fit, until the user has been told how long they will take

    def _sample(self, mixture: Mixture, plan: RunSettings, draws: int | None = None) -> Run:
        """A new run, of the plan's draws or only the first of them."""
        bars, ends = self.progress and sys.stderr.isatty(), self._ends
        # A unit's own coordinates are learnt afresh for each run, so an experiment starts anew.
        starts = (
            [*ends.points] if ends and ends.transform is self.transform and not self.units else []
        )
        with self._timed():
            warp, began = self._warp(mixture), time.perf_counter()
            self._chains = Chains(warp, plan, self.cores, self.rng, bars, starts)
            self._tell_if_long((time.perf_counter() - began) / (plan.chains * plan.tune))
            run = self._chains.run(draws or plan.draws)
        self.spent += run.gradients
        self._ends = _Points(self.transform, run.last_points())
        return run

    def _go_on(self, run: Run, draws: int) -> Run:
        """The last run, lengthened to so many draws."""
        with self._timed():
            longer = run.then(self._chains.run(draws - run.length))
        self.spent += longer.gradients - run.gradients
        return longer

    def _foresee(self, starts: list[Floats]) -> None:
        if not (self.progress and self._untold_draws and starts):
            return
        density, seconds = self.density.surface(self.density.bound), []
        for start in starts[:5]:
            began = time.perf_counter()
            density(start)
            seconds.append(time.perf_counter() - began)
        self._tell_if_long(
            float(np.median(seconds)) * _SLOW_STEPS / min(4, usable_cores(self.cores))
        )

    def _tell_if_long(self, seconds_per_transition: float) -> None:
        """Say so once, as soon as the cost of a gradient or any warm-up shows it."""
        if (seconds := seconds_per_transition * self._untold_draws) > _LONG_SECONDS:
            self._untold_draws = 0
            length = f"{seconds / 60:.0f} minutes" if seconds > 90 else "a minute"
            self._say(f"At its present pace, this fit will take about {length}. Ctrl-C stops it.")

    def _roughness(self, mixture: Mixture) -> float:
        """The standard deviation of the log density about that of Laplace's approximation."""
        if len(mixture) > 1 or self.density.latents:
            return math.inf
        warp = self._warp(mixture)
        excess = [warp.terms(z)[0] + z @ z / 2 for z in self.rng.standard_normal((60, warp.size))]
        return float(np.std(excess)) if np.isfinite(excess).all() else math.inf

    def _first_pilots(self, mixture: Mixture) -> Run:
        """The last of some pilots that start from Laplace's approximation."""
        self._say("Learning the posterior's shape.")
        run = self._in_plainer_coordinates(self._explore(mixture))
        if run.diverging > _AT_AN_EDGE:
            run = self._without_transform(run)
        if run.diverging > _STUCK and (failure := self._failure_near(self.peaks[0])):
            raise NumericalError(
                "The chains cannot move, since the best fit lies just where the equations can no "
                f"longer be solved. {failure}"
            )
        return run

    def _explore(self, mixture: Mixture) -> Run:
        return self._sample(self._learn(self._sample(mixture, _FIRST)), _SECOND)

    def _in_plainer_coordinates(self, run: Run) -> Run:
        """A new pilot without a transform that has an edge, if a slow run gains little by that.

        Coordinates that suit a cycle, for one, only distort a posterior that has none.
        """
        if not (self.transform and self.transform.beyond and run.steps > BRISK) or self.units:
            return run
        with_edge, rest = self.transform.stages or (self.transform, None)
        if not with_edge.straightening(run.of_main_mode(_DRAWS_TO_TELL)) < _WORTH_A_TRANSFORM:
            return run
        return self._explore(self._approximate(rest))

    def _without_transform(self, run: Run) -> Run:
        """A pilot in PyMC's own coordinates if that fares better, and otherwise the same run."""
        if self.transform is None:
            return run
        transformed = self.transform, self.left_out, self.units, self._ends
        plain = self._explore(self._approximate(None))
        crawls = plain.statistics["maxdepth_reached"].mean() > _CRAWLING
        if plain.diverging < run.diverging / 2 and not crawls:
            return plain
        self.transform, self.left_out, self.units, self._ends = transformed
        return run

    def _refined(self, pilot: Run, most: int = _MOST_FURTHER) -> tuple[Mixture, Run]:
        """The cover that further pilots lead to, and the last of them.

        Each new cover reaches further into the tails, so they go on while the chains are slow.
        """
        mixture = self._split(pilot)
        for _ in range(most if mixture.bends or len(mixture) > len(set(mixture.modes)) else 0):
            pilot = self._sample(mixture, _FURTHER)
            mixture = self._split(pilot)
            if pilot.steps < BRISK or self.units:
                break
        return mixture, pilot

    def _relearnt(self, run: Run) -> Mixture:
        """The cover for a long run and all before it. Any one may have missed a thin tail."""
        earlier = np.empty((0, self.density.size))
        if self._remembered and self._remembered.transform is self.transform and not self.units:
            earlier = self._remembered.points
        self._remembered = _Points(self.transform, np.vstack([earlier, run.likeliest[0]]))
        return self._split(run, earlier)

    def _split(self, run: Run, earlier: Floats | None = None) -> Mixture:
        self._learn_units(run)
        scales = None if self.units else self.density.scales
        draws = (run.points, run.shares) if earlier is None else run.after(earlier)
        mixture = split(run.warp.mixture, *draws, self.rng, scales)
        mixture, dropped = mixture.without(NEGLIGIBLE)
        self.left_out += dropped
        return mixture

    def _learn(self, run: Run) -> Mixture:
        self._learn_units(run)
        mixture = run.warp.mixture.refitted(run.points, run.shares).merged(_OVERLAP)
        mixture, dropped = mixture.heaviest(MOST_MODES, NEGLIGIBLE)
        self.left_out += dropped
        return mixture

    def _learn_units(self, run: Run) -> None:
        bound, z = self.density.transformed(self.transform), run.z.reshape(-1, run.warp.size)
        self.units = [
            unit_modes.learnt(
                self.density,
                bound,
                transform,
                np.hstack([run.points[:, part], z[:, self.density.size :]]),
                run.shares[:, part],
            )
            for part, transform in enumerate(run.warp.units)
        ]
