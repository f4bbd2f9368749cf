"""Where any sampler starts: the density's modes, weighed by Laplace's approximation."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.coordinates import Transform
from predprey.compiler.routine import Bound
from predprey.cores import usable_cores
from predprey.dynamics.failures import Cause, Failure
from predprey.errors import NumericalError
from predprey.inference.samplers.interface import RawDraws, Target
from predprey.inference.samplers.native import modes, unit_modes
from predprey.inference.samplers.native.chains import Run
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.native.modes import Peak
from predprey.inference.samplers.native.overlaid_modes import Warp
from predprey.inference.samplers.unit_coordinates import UnitTransform

MOST_MODES = 12
NEGLIGIBLE = 1e-3  # of a mode's weight
_NEGLIGIBLE_AT_FIRST = 1e-4  # a Laplace weight may be far too small
_PROBES, _MOST_BEYOND = 400, 0.01  # of a mode, beyond the edge of a transform


class ModeSearch:
    """The search, and the coordinates that it has chosen so far. Both samplers build on it.

    Attributes:
        left_out: The weight of the modes that were found and then dropped.
        seconds: The time spent in sampling, beside `search_seconds`.
    """

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        cores: int | None = None,
        progress: bool = False,
    ) -> None:
        self.density, self.rng, self.cores, self.progress = target, rng, cores, progress
        self.seconds, self.search_seconds, self.left_out = 0.0, 0.0, 0.0
        self.transform: Transform | None = None
        self.units, self._rivals = list[UnitTransform](), 0.0

    def evidence(self) -> float:
        """The log marginal likelihood, by Laplace's approximation at each mode."""
        dimensions = self.density.whole + self.density.latents
        masses = [peak.log_mass for peak in self.peaks]
        return float(np.logaddexp.reduce(masses)) + dimensions / 2 * math.log(math.tau)

    @cached_property
    def peaks(self) -> list[Peak]:
        """The modes in the density's own coordinates, highest first."""
        starts = self.density.starts(self.rng)
        self._foresee(starts)
        stages = [partial(self._climbed, bound) for bound in self.density.relaxations()]
        starts += modes.annealed(stages, starts)
        try:
            peaks = self._peaks(self.density.bound, starts)
        except modes.NoStartError:
            raise modes.NoStartError.because(self.density.failure(starts)) from None
        # Such a limit is the filter's and not the model's, so a posterior cut by it would be false.
        if (failure := self._failure_near(peaks[0])) and failure.cause is Cause.STIFF_WITH_CHANCE:
            raise NumericalError(f"The best fit lies where the model cannot be followed. {failure}")
        return peaks

    def _foresee(self, starts: list[Floats]) -> None:
        """A sampler's chance to say, before the search, that the fit will be long."""

    def _failure_near(self, peak: Peak) -> Failure | None:
        """How the equations fail a short way from a peak, if they often do."""
        normals = np.random.default_rng(0).standard_normal((20, self.density.whole))
        density = self.density.surface(self.density.bound)
        near = peak.whole + 0.2 * self.density.scales * normals
        failed = [point for point in near if density(point)[0] == -math.inf]
        return self.density.failure(failed) if len(failed) > 2 else None

    def _search(self) -> Mixture:
        self._say("Searching for modes.")
        began = time.perf_counter()
        best = self.peaks[0]
        mixture = self._approximate(self.density.transform(best.point, best.factor))
        self.search_seconds = time.perf_counter() - began
        return mixture

    def _climbed(self, bound: Bound, starts: list[Floats]) -> list[Peak]:
        if self.density.whole > self.density.size:
            return unit_modes.climbed(self.density, bound, starts)
        return modes.climbed(self.density.surface(bound), starts, usable_cores(self.cores))

    def _peaks(self, bound: Bound, starts: list[Floats]) -> list[Peak]:
        if self.density.whole == self.density.size:
            return modes.find_peaks(self.density.surface(bound), starts, usable_cores(self.cores))
        peaks = modes.distinct(climbed := self._climbed(bound, starts))
        self._rivals = max(self._rivals, unit_modes.rivals(peaks, climbed))
        return peaks

    def _say(self, text: str) -> None:
        if self.progress:
            logging.getLogger("predprey").info(text)

    def _approximate(self, transform: Transform | None) -> Mixture:
        """The modes in a transform's coordinates, or in PyMC's if that would leave any out."""
        peaks, best, self.transform = self.peaks, self.peaks[0], transform
        if self.transform and self._share_beyond(self.transform, best) > _MOST_BEYOND:
            self.transform = None
        if self.transform:
            points = [self.transform.inverse(peak.whole) for peak in peaks]
            inside = [point for point in points if np.isfinite(point).all()]
            outside = [p.log_mass for p, y in zip(peaks, points, strict=True) if np.isnan(y).any()]
            if not inside:
                return self._approximate(None)
            peaks = self._peaks(self.density.transformed(self.transform), inside)
            lost = max(outside, default=-math.inf) - max(peak.log_mass for peak in peaks)
            if lost > math.log(NEGLIGIBLE):
                return self._approximate(None)
        mixture, self.left_out = modes.laplace(peaks).heaviest(MOST_MODES, _NEGLIGIBLE_AT_FIRST)
        self.left_out += self._rivals
        self.units = [peak.transform for peak in peaks if peak.transform]
        return mixture

    def _share_beyond(self, transform: Transform, peak: Peak) -> float:
        """The share of a mode that the transform would cut off, by importance sampling.

        Chains slide along such an edge without diverging, so nothing else would show the loss.
        """
        if transform.beyond is None:
            return 0.0
        z = np.random.default_rng(0).standard_normal((_PROBES, len(peak.point)))
        points, density = peak.point + z @ peak.factor.T, self.density.surface(self.density.bound)
        excess = [
            density(np.append(points[i], peak.of_units))[0] - peak.height + z[i] @ z[i] / 2
            for i in np.flatnonzero(transform.beyond(points))
        ]
        return float(np.exp(np.minimum(excess, 1.0)).sum() / _PROBES)  # so no one point decides

    def _warp(self, mixture: Mixture) -> Warp:
        """Each part of an experiment's mixture takes the units' transform that suits it best."""
        bound, of_units = (
            self.density.transformed(self.transform),
            np.zeros(self.density.whole - self.density.size),
        )
        densities = [self.density.surface(transform.of(bound)) for transform in self.units]
        units = [
            self.units[np.argmax([density(np.append(mean, of_units))[0] for density in densities])]
            for mean in (mixture.means if densities else ())
        ]
        return Warp(self.density, self.transform, mixture, units)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began

    def _drawn(self, run: Run) -> RawDraws:
        seconds = {"search_seconds": self.search_seconds, "sampling_seconds": self.seconds}
        return replace(run.drawn(self.rng), left_out=self.left_out, **seconds)  # type: ignore[arg-type]
