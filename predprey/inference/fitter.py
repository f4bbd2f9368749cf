"""A model joined to a sampler: from the model's density to checked draws of its variables."""

import importlib.util
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pkgutil import resolve_name

import numpy as np

from predprey.arrays import Floats
from predprey.errors import InputError, unknown_name
from predprey.inference.densities.family import Density
from predprey.inference.densities.named import NamedDensity
from predprey.inference.exact.correction import ExactSampler, require_counts
from predprey.inference.exact.runs import Runs
from predprey.inference.exact.screen import is_approximate
from predprey.inference.sample import NOT_NEEDED, Sample, posterior_of
from predprey.inference.samplers.interface import RawDraws, Sampler
from predprey.inference.samplers.native.sampler import NativeSampler
from predprey.models.base import Model
from predprey.models.custom import CustomModel

NATIVE = "native"
# Each is imported only when it is wanted.
SAMPLERS = {
    NATIVE: "predprey.inference.samplers.native.sampler:NativeSampler",
    "nutpie": "predprey.inference.samplers.nutpie:NutpieSampler",
}


def check_sampler(name: str) -> None:
    if not isinstance(name, str) or name not in SAMPLERS:
        raise unknown_name("sampler", name, SAMPLERS)
    if name == "nutpie" and importlib.util.find_spec("nutpie") is None:
        raise InputError(
            "The sampler nutpie is not installed. It has no build for Windows on Arm; elsewhere, "
            "pip can install it. Leave out --sampler to use predprey's own."
        )


def _density_of(model: Model) -> NamedDensity:
    if isinstance(model, CustomModel):
        from predprey.inference.densities.custom import CustomDensity

        return CustomDensity(model)
    return Density(model)


class Fitter:
    """One model's compiled density, with the random numbers of its fit."""

    def __init__(
        self,
        model: Model,
        seed: int | Sequence[int] | np.random.Generator,
        cores: int | None = None,
        progress: bool = False,
    ) -> None:
        if progress:
            text = "Preparing the model; the first of its kind takes some seconds to compile."
            logging.getLogger("predprey").info(text)
        self.density, self.rng = _density_of(model), np.random.default_rng(seed)
        self._cores, self._progress = cores, progress

    @cached_property
    def native(self) -> NativeSampler:
        """The native sampler, whose search also serves `sketch` and `mode`."""
        return NativeSampler(self.density, self.rng, self._cores, self._progress)

    def run(
        self,
        chains: int,
        draws: int,
        extensions: int,
        derive: bool = True,
        sampler: str = NATIVE,
        exact: bool = False,
    ) -> Sample:
        """Sample. Without `derive`, skip the model's derived quantities."""

        needs_particles = exact and is_approximate(require_counts(self.density.model))

        def completed(sample: Sample) -> Sample:
            return sample.with_derived(self.rng) if derive and not sample.is_derived else sample

        def judge(raw: RawDraws) -> Sample:
            """Derived quantities may be slow, so they wait until all the rest has converged."""
            sample = Sample.of(self.density, raw)
            return sample if needs_particles or sample.convergence.mendable else completed(sample)

        chosen: Sampler = self.native
        if sampler != NATIVE:
            kind: type[Sampler] = resolve_name(SAMPLERS[sampler])
            chosen = kind(self.density, self.rng, self._cores, self._progress)
        draw = partial(chosen.run, chains, extensions=extensions, judge=judge)
        if not needs_particles:
            return replace(completed(draw(draws)), correction=NOT_NEEDED if exact else None)
        assert isinstance(self.density, Density)
        runs = Runs(require_counts(self.density.model), self.rng, self._cores, self._progress)
        return ExactSampler(self.density, runs, draw, completed, (chains, draws)).run(extensions)

    def sketch(self, draws: int) -> dict[str, Floats]:
        """A few unchecked draws, at a twentieth of the cost of a fit."""
        return posterior_of(self.density, self.native.sketch(draws)).draws

    def mode(self) -> dict[str, Floats]:
        """The model's variables at the highest mode."""
        density = self.density
        x = np.append(self.native.peaks[0].whole, np.zeros(density.latents))
        return density.unpack(density.bound(x, density.outputs.size).out)[2]
