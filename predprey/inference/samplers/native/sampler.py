"""From a density to draws of it, with no starting values and no tuning by hand.

1. Climb from each of the density's starts, and weigh the modes by Laplace's approximation.
2. Unless that is one near-Gaussian mode, run short `pilots` to learn the modes' true shapes.
3. Sample all the modes together (see `overlaid_modes`).
4. While the run has not converged and the budget allows, go on, or learn from it and run again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from predprey.inference.convergence import MIN_ESS, Convergence
from predprey.inference.samplers.interface import Judged, RawDraws, Result
from predprey.inference.samplers.native.chains import Run, RunSettings
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.native.pilots import BRISK, Pilots

# Gradients that a fit may spend before it stops extending; down to a tenth for a long table.
# A count, and not a time, so that a seed gives the same draws on any machine.
BUDGET = 1_300_000
_FOR_A_MISFIT = 0.45  # of the budget, where the model's best fit is far from the data
_USUAL_DRAWS = 4000  # in all; a user who asks for more gets the whole budget for a misfit too
_HOPELESS = 25  # gradients in a transition of a misfit's pilot, past which it is given up
_GAUSSIAN, _NEEDS_A_PILOT = 1.5, 2.5  # roughness
_TRANSITIONS = 4500  # of a sketch, that cost as much as a default run with its pilots
_DEEPER = 8  # how much longer its trajectories are than those that a sketch had to cut short
_CAREFUL = (0.8, 0.85, 0.93, 0.98, 0.99)  # target acceptance rates
_LOPSIDED = 3.0  # the mean of the gradients for a draw, over their median
_FINEST_CUTS = 512  # of a step, after a run that diverged
# After a slow pilot, the tails' transitions are dear, and offers of other parts cheap beside them.
_AFTER_BRISK = {"short_share": 0.8, "offered": 2.5, "boost": 6.0}
_AFTER_SLOW = {"short_share": 0.3, "offered": 8.0, "boost": 3.0}
_AFTER_FAILURE = _AFTER_SLOW | {"boost": 6.0}


def _shortfall(result: Judged) -> tuple[bool, float]:
    """Less for the better of two runs."""
    return result.convergence.mendable, -result.convergence.min_ess_bulk


class NativeSampler(Pilots):
    """The steps of one fit."""

    expected_gradients = 0.0  # of a default run, to judge by a sketch
    _misfit = ""  # why no long run would be worth its time

    @property
    def budget(self) -> float:
        share = _FOR_A_MISFIT if self._misfit else 1.0
        return share * BUDGET * float(np.clip(1 / self.density.cost, 0.1, 1))

    def run(
        self, chains: int, draws: int, extensions: int, judge: Callable[[RawDraws], Result]
    ) -> Result:
        self._untold_draws = chains * draws
        mixture, plan = self._search(), RunSettings(chains, draws, tune=120)
        with self._timed():
            roughness = self._roughness(mixture)
        if roughness < _GAUSSIAN:
            plan = replace(plan, tune=80, target_accept=_CAREFUL[1], short_share=0.95)
        elif not roughness < _NEEDS_A_PILOT:
            pilot = self._first_pilots(mixture)
            if pilot.steps > BRISK and chains * draws <= _USUAL_DRAWS:
                self._misfit = self.density.misfit(self.peaks[0].whole)
            mixture, pilot = self._refined(pilot, 1) if self._misfit else self._refined(pilot)
            if self._misfit and pilot.steps > _HOPELESS:
                return judge(self._given_up(mixture, plan))
            plan = self._suited_to(pilot, plan)
        return self._until_converged(mixture, plan, extensions, judge)

    def _suited_to(self, pilot: Run, plan: RunSettings) -> RunSettings:
        # Trajectories are cut to what the budget could pay for.
        depth = int(np.clip(math.log2(self.budget / 4800), 5, plan.max_depth))
        plan = replace(plan, max_depth=depth)
        if self.units:
            return replace(plan, target_accept=_CAREFUL[1])
        moves: dict[str, Any] = _AFTER_BRISK if pilot.steps < BRISK else _AFTER_SLOW
        return replace(plan, tune=80, gradients=self.budget, **moves)

    def _given_up(self, mixture: Mixture, plan: RunSettings) -> RawDraws:
        """As many draws as were asked for, at the least cost."""
        self._say(f"{self._misfit} Stopping early.")
        hasty = replace(plan, tune=30, offered=1.0, gradients=0)
        return replace(self._drawn(self._sample(mixture, hasty)), misfit=self._misfit)

    def _until_converged(
        self,
        mixture: Mixture,
        plan: RunSettings,
        extensions: int,
        judge: Callable[[RawDraws], Result],
    ) -> Result:
        def judged(run: Run) -> Result:
            return judge(replace(self._drawn(run), misfit=self._misfit))

        def announce() -> None:
            modes_text = f" over {count} modes" if (count := len(set(mixture.modes))) > 1 else ""
            length = ("up to " if plan.draws > draws else "") + str(plan.draws)
            self._say(f"Sampling {plan.chains} chains of {length} draws{modes_text}.")

        draws, diverged = plan.draws, False
        announce()
        sample = judged(run := self._sample(mixture, plan))
        for left in range(extensions, 0, -1):
            if not (convergence := sample.convergence).mendable:
                break
            continued = self._continued(plan, run, convergence, is_last=left == 1)
            if not (longer := continued or self._extended(plan, run, convergence, left == 1)):
                break
            self._say("Not converged yet; extending.")
            if not continued:
                # If shorter steps did not help, the cause may be the transform's edge.
                pilot = self._without_transform(run) if diverged and convergence.diverges else run
                mixture = self._relearnt(run) if pilot is run else self._refined(pilot)[0]
                diverged |= convergence.diverges
            plan, earlier = replace(longer, gradients=self.budget - self.spent), sample
            announce()
            # An extension is planned to be ample, so half of it is often enough.
            halfway = max(draws, (plan.draws + (run.length if continued else 0)) // 2)
            run = self._go_on(run, halfway) if continued else self._sample(mixture, plan, halfway)
            sample = judged(run)
            if sample.convergence.mendable and halfway < plan.draws and self.spent < self.budget:
                sample = judged(run := self._go_on(run, plan.draws))
            if self.spent >= self.budget:  # the run may have ended in haste
                return min(sample, earlier, key=_shortfall)
        return sample

    def sketch(self, draws: int) -> RawDraws:
        """A few draws at a twentieth of the cost, unchecked: enough to forecast, not to report."""
        mixture, _ = self._search().heaviest(3, 0.02)
        mixture = self._learn(self._sample(mixture, RunSettings(2, 30, tune=30, max_depth=5)))
        plan, before = RunSettings(2, draws // 2, tune=30, max_depth=5), self.spent
        run = self._sample(mixture, plan)
        is_cut_short = run.steps > 0.85 * 2**plan.max_depth
        is_cut_short |= run.diverging > 0.4
        pace = (self.spent - before) / (plan.chains * (plan.tune + plan.draws))
        self.expected_gradients = pace * _TRANSITIONS * (_DEEPER if is_cut_short else 1)
        return self._drawn(run)

    def _continued(
        self, plan: RunSettings, run: Run, convergence: Convergence, is_last: bool
    ) -> RunSettings | None:
        """More draws from the same chains, if they only just fell short and the budget allows."""
        ess = min(convergence.min_ess_bulk, convergence.min_ess_tail)
        if convergence.diverges or ess < MIN_ESS / 2:
            return None
        # Where a few draws took most of the gradients, a new cover would serve their tail better.
        if ess < MIN_ESS and run.steps > _LOPSIDED * np.median(run.statistics["n_steps"]):
            return None
        more = int(plan.draws * np.clip(2 * MIN_ESS / ess - 1, 1.5 if is_last else 0.5, 1.5))
        cost = run.gradients / (plan.draws + plan.tune)
        more = min(more, int((self.budget - self.spent) / cost))
        return replace(plan, draws=plan.draws + more) if more >= plan.draws // 4 else None

    def _extended(
        self, plan: RunSettings, run: Run, convergence: Convergence, is_last: bool
    ) -> RunSettings | None:
        """A plan for a new run that should mend this one, or None if that would cost too much.

        What was learnt from the run often mends it, so only the last try is much longer.
        """
        shortfall = 2 * MIN_ESS / max(1, min(convergence.min_ess_bulk, convergence.min_ess_tail))
        growth = np.clip(shortfall, *((2, 4) if is_last else (1.2, 1.5)))
        moves: dict[str, Any] = {"short_share": 0.0} if self.units else _AFTER_FAILURE
        longer = replace(
            plan, draws=max(int(plan.draws * growth), 250), tune=plan.tune + 50, **moves
        )
        cost = run.gradients / (plan.draws + plan.tune)
        if convergence.diverges:
            careful = _CAREFUL[min(_CAREFUL.index(plan.target_accept) + 1, len(_CAREFUL) - 1)]
            longer, cost = (
                replace(longer, target_accept=careful, most_cuts=_FINEST_CUTS),
                1.5 * cost,
            )
        affordable = int((self.budget - self.spent) / cost) - longer.tune
        if affordable < plan.draws:
            return None
        return replace(longer, draws=min(longer.draws, affordable))
