"""One transition of a chain within one part of a posterior, as traced code.

It is the No-U-Turn sampler with multinomial draws (Hoffman and Gelman, 2014; Betancourt, 2017) or,
for a posterior that is near a Gaussian, mostly a plain trajectory of about a quarter turn.

Where the density bends sharply, a step is cut into 2, 4, 8... shorter ones until it keeps the
energy, as in WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu, 2025). A transition diverges if even
the shortest fail.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from predprey.compiler import vectors
from predprey.compiler.control import Buffer, Variable, loop, repeat, when
from predprey.compiler.scalars import (
    Scalar,
    all_of,
    any_of,
    equal,
    exp,
    floor,
    log,
    maximum,
    minimum,
    negation,
    where,
)
from predprey.compiler.special import Random, softplus
from predprey.inference.samplers.native.leapfrog import Leapfrog, Point

_HASTY = 4  # the most places, and the most cuts
_SHORTEST, _LONGEST = 1.4, 2.4  # a quarter turn's length, in radians of a standard normal's orbit
# A trajectory's two ends, the draw from its newest half, and the end of a step that is tried.
_BACKWARD, _FORWARD, _CANDIDATE, _TRIAL = range(4)


class _Tally(NamedTuple):
    """What a transition has found so far. `start` is its first energy, and `energy` the draw's."""

    start: Scalar
    energy: Variable
    steps: Variable
    cuts: Variable
    accepted: Variable
    depth: Variable
    diverging: Variable
    ended: Variable


class Trajectory:
    """The steps of one transition. Place 0 is its start, and those before are negative."""

    def __init__(self, settings: Mapping[str, Any], random: Random) -> None:
        self._size, self._random = settings["size"], random
        self._length = 2 * self._size + 1 + settings["outputs"]
        self._limits = settings["most_places"], settings["most_cuts"]
        longest, self._most_cuts = self._limits
        self._longest = longest
        self._points = Buffer.scratch(4 * self._length, False)
        self._places = Buffer.scratch(4 * longest * self._size, False).at(2 * longest * self._size)
        self._trial_motion = Buffer.scratch(2 * self._size, False)

    def _point(self, index: Scalar) -> Point:
        return Point(self._points.at(index * self._length), self._size, self._length)

    def _at(self, place: Scalar) -> tuple[Buffer, Buffer]:
        """The whitened distance from the start, and the momentum."""
        distance = self._places.at(2 * place * self._size)
        return distance, distance.at(self._size)

    def _turns(self, one: Scalar, other: Scalar) -> Scalar:
        """Whether either of two places moves towards the other."""
        (behind, slower), (ahead, faster) = map(
            self._at, (minimum(one, other), maximum(one, other))
        )
        first, second = Variable(), Variable()
        with repeat(self._size) as index:
            gap = ahead[index] - behind[index]
            first.add(gap * slower[index])
            second.add(gap * faster[index])
        return any_of(first.get() < 0, second.get() < 0)

    def _halves_turn(self, last: Scalar, half: Scalar, sign: Scalar) -> Scalar:
        """Whether the two halves that end at `last` turn, or either with the other's nearest."""
        middle, first = last - sign * half, last - sign * (2 * half - 1)
        turns = Variable(self._turns(first, last))
        with when(all_of(half > 1, negation(turns.get()))):
            turns.set(any_of(self._turns(first, middle + sign), self._turns(middle, last)))
        return turns.get()  # type: ignore[no-any-return]

    def _fewest_cuts(
        self, leapfrog: Leapfrog, end: Point, place: Scalar, step: Scalar, most: Scalar
    ) -> Any:
        """The fewest cuts that make a step from `end` smooth, or 0. That step is then the trial."""
        cuts, is_smooth = Variable(0.5), Variable()
        with loop(lambda: all_of(negation(is_smooth.get()), 2 * cuts.get() <= most)):
            cuts.set(2 * cuts.get())
            self._point(_TRIAL).become(end)
            vectors.copy(self._at(place)[0], self._trial_motion, 2 * self._size)
            is_smooth.set(
                leapfrog.follow(self._point(_TRIAL), self._trial_motion, step, cuts.get())
            )
        return is_smooth.get() * cuts.get()

    def _leap(
        self,
        leapfrog: Leapfrog,
        end: Point,
        place: Scalar,
        sign: Scalar,
        step: Scalar,
        tally: _Tally,
    ) -> Any:
        """Move `end` to the next `place`, and return the log of its weight.

        The trajectory ends unless the way back has as many cuts: the chain must be reversible.
        """
        motion = self._at(place)[0]
        cuts = self._fewest_cuts(leapfrog, end, place - sign, sign * step, self._most_cuts)
        end.become(self._point(_TRIAL))
        vectors.copy(self._trial_motion, motion, 2 * self._size)
        fewer = self._fewest_cuts(leapfrog, end, place, -sign * step, cuts / 2)
        gain = tally.start - leapfrog.energy(end, motion)
        tally.steps.add(1)
        tally.cuts.add(cuts)
        tally.accepted.add(where(equal(cuts, 1), exp(minimum(gain, 0.0)), 0.0))
        tally.diverging.set(equal(cuts, 0))
        tally.ended.set(any_of(equal(cuts, 0), fewer > 0))
        return gain

    def move(
        self, draw: Point, leapfrog: Leapfrog, step: Scalar, is_short: Scalar, is_hasty: Scalar
    ) -> dict[str, Any]:
        """Replace `draw` with the next one, and return the transition's statistics.

        A hasty transition is as valid as any, but goes only a few steps.
        """
        self._longest, self._most_cuts = (
            where(is_hasty, minimum(limit, _HASTY), limit) for limit in self._limits
        )
        distance, momentum = self._at(0)
        with repeat(self._size) as index:
            distance[index], momentum[index] = 0.0, self._random.normals(1)[0]
        self._point(_BACKWARD).become(draw)
        self._point(_FORWARD).become(draw)
        start = leapfrog.energy(draw, distance)
        tally = _Tally(start, Variable(start), *(Variable() for _ in range(6)))
        with when(is_short):
            self._quarter_turn(draw, leapfrog, step, tally)
        with when(negation(is_short)):
            self._double(draw, leapfrog, step, tally)
        return {
            "diverging": tally.diverging.get(),
            "maxdepth_reached": negation(any_of(is_short, tally.ended.get())),
            "depth": tally.depth.get(),
            "n_steps": leapfrog.gradients.get(),
            "energy": tally.energy.get(),
            "mean_tree_accept": tally.accepted.get() / tally.steps.get(),
        }

    def _quarter_turn(self, draw: Point, leapfrog: Leapfrog, step: Scalar, tally: _Tally) -> None:
        """Go about as far as makes a Gaussian's draws independent, and accept the end or not."""
        end, gain = self._point(_FORWARD), Variable()
        length = _SHORTEST + (_LONGEST - _SHORTEST) * self._random.uniform()
        count = minimum(floor(length / step + self._random.uniform()), self._longest - 1)
        with loop(
            lambda: all_of(negation(tally.ended.get()), tally.steps.get() < maximum(count, 1))
        ):
            gain.set(self._leap(leapfrog, end, tally.steps.get() + 1, 1, step, tally))
        with when(all_of(negation(tally.ended.get()), log(self._random.uniform()) < gain.get())):
            draw.become(end)
            tally.energy.add(-gain.get())

    def _double(self, draw: Point, leapfrog: Leapfrog, step: Scalar, tally: _Tally) -> None:
        """Double the trajectory until it turns or has too many cuts, and draw from its places.

        A new half is dropped if it would have stopped by itself.
        """
        random, candidate, ended = self._random, self._point(_CANDIDATE), tally.ended
        log_weight, half, earliest = Variable(), Variable(1.0), Variable()
        with loop(lambda: all_of(negation(ended.get()), tally.cuts.get() < self._longest - 1)):
            forwards, count = random.uniform() < 0.5, half.get()
            sign, end = 2 * forwards - 1, self._point(forwards)
            edge = earliest.get() + forwards * (count - 1)
            made, new_weight, new_gain, before = (Variable(x) for x in (0, -math.inf, 0, 0))
            with loop(lambda: all_of(negation(ended.get()), made.get() < count)):
                made.add(1)
                place = edge + sign * made.get()
                gain = self._leap(leapfrog, end, place, sign, step, tally)
                before.set(where(made.get() > 1, before.get(), tally.cuts.get()))
                ended.set(any_of(ended.get(), tally.cuts.get() - before.get() >= self._longest - 1))
                with when(negation(ended.get())):
                    new_weight.set(gain + softplus(new_weight.get() - gain))
                    with when(log(random.uniform()) < gain - new_weight.get()):
                        candidate.become(end)
                        new_gain.set(gain)
                    self._check_subtrees(made.get(), place, sign, ended)
            with when(negation(ended.get())):
                # The newer half is favoured, which keeps the law and moves further.
                with when(log(random.uniform()) < new_weight.get() - log_weight.get()):
                    draw.become(candidate)
                    tally.energy.set(tally.start - new_gain.get())
                log_weight.add(softplus(new_weight.get() - log_weight.get()))
                earliest.add(where(forwards, 0.0, -count))
                ended.set(self._halves_turn(edge + sign * count, count, sign))
                half.set(2 * count)
                tally.depth.add(1)

    def _check_subtrees(self, made: Scalar, last: Scalar, sign: Scalar, ended: Variable) -> None:
        """End the trajectory if a run of 2, 4, 8... places, complete with the `last`, turns."""
        half = Variable(1.0)

        def is_complete() -> Scalar:
            runs = made / (2 * half.get())
            return all_of(negation(ended.get()), equal(runs, floor(runs)))

        with loop(is_complete):
            ended.set(self._halves_turn(last, half.get(), sign))
            half.set(2 * half.get())
