"""A Gaussian approximation for each mode of a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from predprey.arrays import Floats
from predprey.inference.samplers.native.transport import Transport


def triangular(factors: list[Floats]) -> Floats:
    """The Cholesky factor of each F Fᵀ, by QR, which does not square the condition number."""
    lower = np.linalg.qr(np.array(factors).mT).R.mT
    return lower * np.sign(np.diagonal(lower, axis1=1, axis2=2))[:, None, :]


class Bend(NamedTuple):
    """A curved part's map to straighter coordinates, and the Gaussians that cover it in those."""

    transport: Transport
    mixture: "Mixture"


@dataclass(frozen=True)
class Mixture:
    """Weights (part), means (part, d) and factors of the covariances (part, d, d).

    Each part is a mode, unless `owners` says to which mode each belongs. The factor of a part
    that has one of the `bends` holds its principal axes.
    """

    weights: Floats
    means: Floats
    factors: Floats
    owners: NDArray[np.int_] | None = None
    bends: Mapping[int, Bend] = field(default_factory=dict)

    @property
    def modes(self) -> NDArray[np.int_]:
        return np.arange(len(self)) if self.owners is None else self.owners

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def log_volumes(self) -> Floats:
        return np.linalg.slogdet(self.factors)[1]

    def heaviest(self, most: int, least_weight: float) -> tuple[Self, float]:
        """The modes worth sampling, heaviest first, and the weight of the others."""
        order = np.argsort(-self.weights)[:most]
        order = order[self.weights[order] >= min(least_weight, self.weights.max())]
        kept = self.weights[order].sum()
        return type(self)(self.weights[order] / kept, self.means[order], self.factors[order]), max(
            0.0, 1 - kept
        )

    def without(self, least_weight: float) -> tuple[Self, float]:
        """Without the modes that are lighter than this, and their weight."""
        stays = np.bincount(self.modes, self.weights)[self.modes] >= least_weight
        kept = self.weights[stays]
        parts = kept / kept.sum(), self.means[stays], self.factors[stays], self.modes[stays]
        bends = {int(stays[:part].sum()): bend for part, bend in self.bends.items() if stays[part]}
        return type(self)(*parts, bends), float(self.weights[~stays].sum())

    def refitted(self, points: Floats, shares: Floats) -> Self:
        """Moments of `points` (draw, mode, d), each counted by its mode's share of that draw."""
        means, factors = self.means.copy(), self.factors.copy()
        for mode, share in enumerate(shares.T):
            if share.sum() < 1e-9:
                continue
            weights = share / share.sum()
            # A few draws must not collapse a covariance, so the old one keeps a say.
            trust = 1 / (1 + means.shape[1] * (weights**2).sum())
            means[mode] += trust * (weights @ points[:, mode] - means[mode])
            centred = points[:, mode] - means[mode]
            new, old = centred.T * np.sqrt(trust * weights), factors[mode] * np.sqrt(1 - trust)
            factors[mode] = triangular([np.hstack([new, old])])[0]
        return type(self)(shares.mean(axis=0), means, factors, self.owners)

    @classmethod
    def joined(cls, mixtures: Sequence["Mixture"], owners: Sequence[int]) -> Self:
        """All the parts of some mixtures, with their present weights, in these modes."""
        weights, means, factors = (
            np.concatenate([getattr(mixture, name) for mixture in mixtures])
            for name in ("weights", "means", "factors")
        )
        lengths = [len(mixture) for mixture in mixtures]
        bends = {
            sum(lengths[:index]) + part: bend
            for index, mixture in enumerate(mixtures)
            for part, bend in mixture.bends.items()
        }
        return cls(weights.clip(1e-9), means, factors, np.repeat(owners, lengths), bends)

    def with_weight(self, weight: float) -> Self:
        """The mixture with weights that add up to this."""
        return replace(self, weights=self.weights * weight / self.weights.sum())

    def unbent(self) -> Self:
        """The mixture with each bent part repeated, once for each Gaussian that covers it."""
        shares = [
            self.bends[k].mixture.weights if k in self.bends else [1.0] for k in range(len(self))
        ]
        parts = np.repeat(np.arange(len(self)), [len(of_part) for of_part in shares])
        weights = self.weights[parts] * np.concatenate(shares)
        return type(self)(weights, self.means[parts], self.factors[parts], self.modes[parts])

    def standardised(self, part: int, points: Floats) -> Floats:
        """Some points in the coordinates in which one part is a standard normal."""
        return np.linalg.solve(self.factors[part], (points - self.means[part]).T).T

    def distances(self, mode: int, points: Floats) -> Floats:
        """How many standard deviations each of `points` lies from a mode."""
        return np.linalg.norm(self.standardised(mode, points), axis=1)

    def merged(self, nearer_than: float) -> Self:
        """The mixture with every two modes that lie within each other's bulk made one."""
        apart = np.array([self.distances(mode, self.means) for mode in range(len(self))])
        apart = np.sqrt(apart * apart.T) + np.diag(np.full(len(self), np.inf))
        if not apart.min() < nearer_than:
            return self
        pair = list(np.unravel_index(apart.argmin(), apart.shape))
        weights, means, factors = self.weights.copy(), self.means.copy(), self.factors.copy()
        shares = (weights[pair] + 1e-300) / (weights[pair] + 1e-300).sum()
        mean = shares @ means[pair]
        offsets = (means[pair] - mean)[:, :, None]
        roots = np.dstack([factors[pair], offsets]) * np.sqrt(shares)[:, None, None]
        weights[pair[0]], means[pair[0]] = weights[pair].sum(), mean
        factors[pair[0]] = triangular([np.hstack(list(roots))])[0]
        rest = np.arange(len(self)) != pair[1]
        return type(self)(weights[rest], means[rest], factors[rest]).merged(nearer_than)
