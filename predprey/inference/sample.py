"""Turn a run of the sampler into draws of the model's own variables, and check them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from predprey.arrays import Floats
from predprey.inference.convergence import Convergence
from predprey.inference.densities.named import NamedDensity
from predprey.inference.mixing import mixing
from predprey.inference.posterior import Posterior
from predprey.inference.samplers.interface import RawDraws

_LATENTS_CHECKED = 100
_STOPPED = "The sampler therefore stopped early. With more --draws, it would go on."
WEIGHTS, MCMC = "importance weights", "particle MCMC"


class Correction(NamedTuple):
    """How the draws were made those of the exact likelihood.

    Attributes:
        method: `WEIGHTS` or `MCMC`. It is empty if the likelihood was exact already.
        log_likelihood_sd: That of one filter's estimate, with so many `particles`.
    """

    method: str
    particles: int
    log_likelihood_sd: float


NOT_NEEDED = Correction("", 0, 0.0)


def posterior_of(density: NamedDensity, raw: RawDraws) -> Posterior:
    """The draws of the model's own variables."""
    model = density.model
    log_density, log_prior, values = density.unpack(raw.outputs)
    known = density.outline.dims
    dims = {
        name: tuple(
            dim or f"{name}_dim_{i}"
            for i, dim in enumerate(known.get(name) or [None] * (v.ndim - 2))
        )
        for name, v in values.items()
    }
    if model.latent and density.latents:
        values[model.latent] = raw.latents
        dims[model.latent] = (f"{model.latent}_index",)
    statistics = raw.statistics | {"lp": log_density, "log_prior": log_prior}
    added = {dim: _storable(labels) for dim, labels in density.outline.added_coords.items()}
    return Posterior(model, values, dims, statistics, added)


def _storable(labels: Sequence[object]) -> NDArray[Any]:
    """Numbers as they are, and anything else as the text that a summary shows."""
    numeric = all(isinstance(label, Real) and not isinstance(label, bool) for label in labels)
    return np.array(labels if numeric else [str(label) for label in labels])


@dataclass(frozen=True)
class Sample:
    """A posterior, and how the sampler fared."""

    posterior: Posterior
    shares: Floats  # (chain, draw, mode): each mode's probability given the draw
    convergence: Convergence
    search_seconds: float
    sampling_seconds: float
    is_derived: bool = False
    correction: Correction | None = None

    @classmethod
    def of(cls, density: NamedDensity, raw: RawDraws) -> Self:
        posterior = posterior_of(density, raw)
        checked = {label: mixing(scalar) for label, scalar in posterior.scalars()}
        count = min(density.latents, _LATENTS_CHECKED)
        for index in np.linspace(0, density.latents - 1, count, dtype=int):
            checked[f"{posterior.model.latent}[{index}]"] = mixing(raw.latents[..., index])
        # Choosing a mode afresh for each draw would flatter the mixing.
        for index, position in enumerate(np.moveaxis(raw.positions, -1, 0)):
            checked[f"the position within each mode (axis {index})"] = mixing(position)
        diverging = raw.statistics["diverging"]
        convergence = Convergence(
            checked, int(diverging.sum()), diverging.size, raw.left_out, raw.is_one_mode
        )
        if raw.misfit and convergence.mendable:
            convergence = replace(convergence, doubts=(f"{raw.misfit} {_STOPPED}",))
        return cls(posterior, raw.shares, convergence, raw.search_seconds, raw.sampling_seconds)

    def with_posterior(self, posterior: Posterior) -> Self:
        """The sample with other draws of the same variables, checked afresh."""
        checked = {label: mixing(scalar) for label, scalar in posterior.scalars()}
        convergence = replace(self.convergence, by_label={**self.convergence.by_label, **checked})
        return replace(self, posterior=posterior, convergence=convergence)

    def with_derived(self, rng: np.random.Generator) -> Self:
        """The sample with the model's derived quantities, checked too."""
        old = self.posterior
        derived = old.model.derive(old.draws, rng)
        values = {name: v.reshape(*old.shape, *v.shape[1:]) for name, (_, v) in derived.items()}
        dims = {name: names for name, (names, _) in derived.items()}
        posterior = replace(old, values=old.values | values, dims=old.dims | dims)
        checked = dict(self.convergence.by_label)
        for label, scalar in posterior.scalars():
            if label not in checked or scalar.min() == scalar.max():  # it may have been settled
                checked[label] = mixing(scalar)
        convergence = replace(self.convergence, by_label=checked)
        return replace(self, posterior=posterior, convergence=convergence, is_derived=True)
