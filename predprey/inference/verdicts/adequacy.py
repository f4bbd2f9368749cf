"""Does the model describe the counts?

At a draw from the posterior of a true model, the one-step residuals are independent and standard
normal (Johnson, 2007). Each check takes the median of its p-value over some draws. It fails where
that is below `RARE` and the misfit is large enough to matter, since a long series shows any misfit.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from predprey.arrays import Floats, Ints
from predprey.data.spectrum import peaks, spectrum
from predprey.data.tables.series import FEWEST_COUNTS
from predprey.inference.verdicts.calendar import logs_of
from predprey.inference.verdicts.interaction import Interaction
from predprey.inference.verdicts.steps import GrowthRegression, regressions
from predprey.inference.verdicts.wording import time_of
from predprey.models.draws import Draws, thinned
from predprey.models.processes.event_tables import dying_out
from predprey.models.statespace.model import OdeModel

RARE = 0.005  # for each of eight tests
BIAS = "bias"
MEMORY, DRIFT, SPREAD, OUTLIER, BREAK = "memory", "drift", "spread", "outlier", "break"
EXTINCTION, SHORT_PERIOD, TOGETHER = "extinction", "short period", "units that move together"
_DRAWS, _REPLICATES = 21, 100
_BAND = 0.35  # around the cycle's frequency, as a share of it
# What matters: a correlation, a ratio of standard deviations, and a shift in standard deviations.
_CORRELATION, _RATIO, _SHIFT = 0.2, 2.0, 0.5
_WIDER = 1.5  # a ratio of variances, by which units that move together are worth fewer
_SHORTEST = 2.5  # usual gaps in a period
_COMES_BACK = 0.25  # a count came back if its residual undoes this share of an outlier's


class FailedCheck(NamedTuple):
    """A check, what it saw in words, and any one species or stream that it concerns.

    An outlier `is_lasting` if the next count does not come back.
    """

    check: str
    seen: str
    species: str = ""
    stream: str = ""
    is_lasting: bool = False


class Checked(NamedTuple):
    """What the `data` are called, the `checks` that they allowed, and the outcome.

    Each failure holds its own remedy.
    """

    data: str
    checks: list[str]
    failures: list[FailedCheck]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Checks:
    """`seen` is what the counts show by themselves."""

    model: OdeModel
    draws: Draws
    seen: Interaction

    def failures(self) -> list[FailedCheck]:
        """The checks that fail. Those that name a cause come first."""
        checks = self._extinction, self._jump, self._period, self._drift, self._memory
        with np.errstate(all="ignore"):
            found = [failure for check in checks for failure in check()]
            if not any(failure.check == BREAK for failure in found):
                found += [*self._shift(), *self._outliers()]
            return [*found, *self._spread(), *self._bias(), *self._together()]

    @cached_property
    def _residuals(self) -> Floats:
        """(draw, row, observation)."""
        return self.model.residuals(thinned(self.draws, _DRAWS), np.random.default_rng(0))

    def _each_observation(self) -> Iterator[tuple[str, Ints, Floats]]:
        """Each observation's name, its rows with a residual, and those residuals."""
        for name, residuals in zip(self._names, self._residuals.transpose(2, 0, 1), strict=True):
            if len(rows := np.flatnonzero(np.isfinite(residuals).all(axis=0))) >= FEWEST_COUNTS:
                yield name, rows, residuals[:, rows]

    @property
    def _names(self) -> tuple[str, ...]:
        return self.model.observation_names

    def _stream(self, name: str) -> str:
        """The name, if it is that of an observation which is not a count under the model's law."""
        return "" if self.model.space.observations[self._names.index(name)].is_count else name

    def _values(self, name: str) -> str:
        return "values" if self._stream(name) else "counts"

    def _when(self, row: int) -> str:
        return time_of(self.model.data, row)

    def _extinction(self) -> Iterator[FailedCheck]:
        for species, row in dying_out(self.model.data).items():
            if self.model.experiment.held[-1, species] and not self.model.space.has_whole_animals:
                name, zeros = self.model.data.labels.names[species], len(self.model.data) - row
                yield FailedCheck(
                    EXTINCTION,
                    f"The series has a break: {name} is zero in the last {zeros} rows, from "
                    f"{self._when(row)} on. In this model no species can die out, so its forecast "
                    "brings it back.",
                    name,
                )

    def _jump(self) -> Iterator[FailedCheck]:
        """A step that breaks the counts' own habits, as none does in the model's replicates.

        The model's residuals would miss it, since a fit bends to meet a break halfway.
        """
        surprise, chances = _surprises(self.seen.regressions, len(self.model.data))
        row, jump = int(chances.argmin()), surprise[:, chances.argmin()]
        if chances[row] > RARE:
            return
        if -min(jump @ surprise[:, near] for near in (row - 1, row + 1)) > 0.3 * (jump @ jump):
            return  # the counts come back at once, as after an outlier
        experiment, rng = self.model.experiment, np.random.default_rng(0)
        replicates = self.model.replicate(thinned(self.draws, _REPLICATES), rng)
        for counts in replicates[..., : self.model.space.size]:
            if np.isfinite(counts[experiment.design.counted]).all():
                again = regressions(experiment, self.seen.year, counts)
                if _surprises(again, len(counts))[1].min() <= chances[row]:
                    return
        yield FailedCheck(
            BREAK,
            f"The series has a break at {self._when(row)}: the counts jump there, and go on from "
            "their new sizes. Was something restarted, added or removed just before?",
        )

    def _period(self) -> Iterator[FailedCheck]:
        period, data = self.draws["period"], self.model.data
        if np.mean(period < _SHORTEST * data.spacing) > 0.5 and not self.model.system.discrete:
            yield FailedCheck(
                SHORT_PERIOD,
                f"The period, about {np.nanmedian(period):.3g}, is too short for counts that are "
                f"{data.spacing:.3g} apart. Noise, or another period, would look the same.",
            )

    def _drift(self) -> Iterator[FailedCheck]:
        """A cycle whose phase wanders has power on both sides of its mean frequency. One orbit can
        take only a line out of that band, and OU errors, which do not rotate, cannot take the rest.
        """
        model, order, spacing = self.model, self.model.system.prey_first, self.model.data.spacing
        cycles, excesses, weights = [], [], []
        has_orbit = not (model.space.is_random or model.data.hidden.all())
        of_counts = self._residuals[..., : model.space.size]
        for rows in model.data.unit_rows if has_orbit else ():
            time = model.data.time[rows]
            if not model.experiment.held[rows].all() or len(np.unique(time)) < FEWEST_COUNTS:
                continue
            cycles.append(peaks(time, model.design.log_counts[rows, order], spacing, 1)[0])
            spectra = [spectrum(time, residuals[rows, order], spacing) for residuals in of_counts]
            band = np.abs(spectra[0][0] / cycles[-1] - 1) <= _BAND
            excesses.append(np.mean([power[band] for _, power in spectra]))
            weights.append(max(1.0, 2 * _BAND * cycles[-1] * (time[-1] - time[0]) / math.tau))
        excess = np.average(excesses, None, weights) if cycles else 0.0
        if cycles and special.gammaincc(sum(weights), sum(weights) * excess) < RARE:
            yield FailedCheck(
                DRIFT,
                f"The residuals still cycle, with {excess:.1f} times the power of noise near a "
                f"period of {math.tau / np.median(cycles):.3g}. The cycle's phase or size drifts, "
                "which one fixed orbit cannot follow.",
            )

    def _memory(self) -> Iterator[FailedCheck]:
        """Box and Pierce's test, within and between the species."""
        data, names, residuals = self.model.data, self._names, self._residuals
        scaled, seen = (
            np.nan_to_num(
                residuals
                / np.sqrt(np.nansum(residuals**2, 1) / np.isfinite(residuals).sum(1))[:, None]
            ),
            np.isfinite(residuals[0]) * 1.0,
        )
        sums, counts = [], []
        for lag in range(1, int(np.clip((data.visits.max() + 1) // 6, 2, 8)) + 1):
            same = (data.unit[lag:] == data.unit[:-lag])[:, None]
            sums.append((scaled[:, :-lag] * same).mT @ scaled[:, lag:])
            counts.append((seen[:-lag] * same).T @ seen[lag:])
        pairs = np.where(np.array(counts) >= 8, counts, np.nan)
        correlations = np.stack(sums, axis=1) / pairs
        statistic = np.median(np.nansum(correlations**2 * pairs, axis=(1, 2, 3)))
        usual = np.nan_to_num(np.median(correlations, axis=0))
        lag, before, after = np.unravel_index(np.abs(usual).argmax(), usual.shape)
        largest = usual[lag, before, after]
        if (
            special.chdtrc(np.isfinite(pairs).sum(), statistic) < RARE
            and abs(largest) > _CORRELATION
        ):
            whose = "their own" if before == after else f"those of {names[before]}"
            yield FailedCheck(
                MEMORY,
                f"The residuals have a memory that the model lacks: those of {names[after]} have a "
                f"correlation of {largest:.2f} with {whose}, at a lag of {lag + 1}.",
                stream=self._stream(names[after]),
            )

    def _shift(self) -> Iterator[FailedCheck]:
        """The residuals' running sum, as in Kolmogorov's test."""
        data, species = self.model.data, list(self._each_observation())
        for name, rows, residuals in species:
            order = np.argsort(data.time[rows], kind="stable")
            walk = np.cumsum(residuals[:, order] - residuals.mean(axis=1, keepdims=True), axis=1)[
                :, :-1
            ]
            place, size = int(np.abs(np.median(walk, axis=0)).argmax()), len(rows)
            chance = special.kolmogorov(np.median(np.abs(walk).max(axis=1)) / math.sqrt(size))
            shift = -np.median(walk[:, place]) * size / ((place + 1) * (size - place - 1))
            if chance * len(species) < RARE and abs(shift) > _SHIFT:
                yield FailedCheck(
                    BREAK,
                    f"The level of {name} drifts or breaks: from about "
                    f"{self._when(rows[order[place + 1]])} on, its {self._values(name)} lie "
                    f"{abs(shift):.1f} standard deviations {'higher' if shift > 0 else 'lower'} "
                    "against the model.",
                    stream=self._stream(name),
                )

    def _outliers(self) -> Iterator[FailedCheck]:
        usual = np.nan_to_num(np.median(self._residuals, axis=0))
        far = 2 * special.ndtr(-np.abs(usual)) * np.count_nonzero(usual) < RARE
        if far.any():
            row, species = np.unravel_index(np.abs(usual).argmax(), usual.shape)
            data, others = self.model.data, int(far.sum()) - 1
            more = f", and {others} more lie nearly as far" if others else ""
            name, value = self._names[species], self.model.observations[row, species]
            later = usual[row + 1 :, species]  # a row with no count has 0
            next_residual = next(iter(later[later != 0]), None)
            is_lasting = (
                next_residual is not None and next_residual / usual[row, species] > -_COMES_BACK
            )
            yield FailedCheck(
                OUTLIER,
                f"{data.place(int(row))}: the {self._values(name)[:-1]} of {name}, {value:.6g}, "
                f"lies {abs(usual[row, species]):.1f} standard deviations from what the model "
                f"expects{more}. Check it for a slip.",
                stream=self._stream(name),
                is_lasting=bool(is_lasting),
            )

    def _bias(self) -> Iterator[FailedCheck]:
        """A stream that lies to one side throughout, as one does whose mean has a wrong factor."""
        streams = [each for each in self._each_observation() if self._stream(each[0])]
        for name, rows, residuals in streams:
            mean = float(np.median(residuals.mean(axis=1)))
            chance = 2 * special.ndtr(-abs(mean) * math.sqrt(len(rows)))
            if chance * len(streams) < RARE and abs(mean) > _SHIFT:
                yield FailedCheck(
                    BIAS,
                    f"The values of {name} lie {abs(mean):.1f} standard deviations "
                    f"{'above' if mean > 0 else 'below'} what the model expects, on average.",
                    stream=name,
                )

    def _together(self) -> Iterator[FailedCheck]:
        """Whether the units' residuals at one time share a sign, as independent units' would not.

        The square of their sum over its expected value is then chi-squared at each time.
        """
        data, observations = self.model.data, list(self._each_observation())
        for name, rows, residuals in observations if len(data.units) > 1 else ():
            is_last = np.append(data.gaps[rows][1:] != 0, True)  # of a unit's rows at one time
            _, times, units = np.unique(data.time[rows[is_last]], False, True, True)
            if (is_shared := units > 1).sum() < 2:
                continue
            residuals = residuals[:, is_last]
            scaled = residuals / np.sqrt((residuals**2).mean(axis=1, keepdims=True))
            sums = np.array([np.bincount(times, each) for each in scaled])[:, is_shared]
            wider, count = float(np.median((sums**2 / units[is_shared]).mean(axis=1))), len(sums.T)
            if special.chdtrc(count, count * wider) * len(observations) < RARE and wider > _WIDER:
                correlation = min(1.0, (wider - 1) / (units[is_shared].mean() - 1))
                yield FailedCheck(
                    TOGETHER,
                    f"The units' residuals of {name} move together, with a correlation of "
                    f"{correlation:.2f}. The model takes the units as independent, so its "
                    f"intervals are too narrow, by a factor of up to {wider**0.5:.2g}.",
                )

    def _spread(self) -> Iterator[FailedCheck]:
        """Against the model's own, and between the counts that follow small and large ones."""
        species, names = list(self._each_observation()), self._names
        for name, rows, residuals in species:
            size, square = len(rows), float(np.median((residuals**2).mean(axis=1)))
            tail = min(f(size, size * square) for f in (special.chdtr, special.chdtrc))
            if 2 * tail * len(species) < RARE and abs(math.log(square)) > math.log(_RATIO):
                yield FailedCheck(
                    SPREAD,
                    f"The {self._values(name)} of {name} scatter {square**0.5:.2g} times as widely "
                    "as the model expects.",
                    stream=self._stream(name),
                )
                continue
            if self._stream(name):
                continue
            level = logs_of(self.model.data.counts)[rows[:-1], names.index(name)]
            halves = [residuals[:, 1:][:, part] for part in np.array_split(np.argsort(level), 2)]
            ratio = float(np.median(np.divide(*((half**2).mean(axis=1) for half in halves))))
            tail = min(
                f(*(half.shape[1] for half in halves), ratio) for f in (special.fdtr, special.fdtrc)
            )
            if 2 * tail * len(species) < RARE and abs(math.log(ratio)) > 2 * math.log(_RATIO):
                yield FailedCheck(
                    SPREAD,
                    f"The counts of {name} scatter {ratio**0.5:.2g} times as widely where they are "
                    "small as where they are large, against the model.",
                )


def _surprises(fits: Sequence[GrowthRegression | None], rows: int) -> tuple[Floats, Floats]:
    """The steps' normal scores (species, row), and each row's p-value times the number of rows."""
    surprise, count = np.zeros((len(fits), rows + 1)), np.zeros(rows + 1)
    for scores, fit in zip(surprise, fits, strict=True):
        if fit:
            tail = special.stdtr(fit.freedom - 1, -np.abs(fit.surprises)).clip(1e-300)
            scores[fit.rows] = -np.sign(fit.surprises) * special.ndtri(tail)
            count[fit.rows] += 1
    return surprise, special.chdtrc(count.clip(1), (surprise**2).sum(axis=0)) * max(
        1, (count > 0).sum()
    )
