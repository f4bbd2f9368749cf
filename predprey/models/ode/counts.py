"""Poisson and negative-binomial counts: their check, their draws and their residuals."""

import numpy as np
from scipy import special

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.errors import InputError

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_LARGEST = 1e15  # mean of which a Poisson draw still differs


def require_whole(series: Series, law: str) -> None:
    """Raise for the first count that is no whole number."""
    counts = series.counts
    for row, species in np.argwhere(np.abs(counts - counts.round()) > 1e-6)[:1]:
        remedy = (
            "Use --replicates separate."
            if series.labels.combined
            else "Give the animals that were counted, with the sample's size as --effort, or "
            "leave out --observation."
        )
        raise InputError(
            f"{series.place(row)}: the count of {series.labels.names[species]!r} is "
            f"{counts[row, species]:.10g}, but a {law} count is a whole number. {remedy}"
        )


def drawn(means: Floats, dispersion: Floats | None, rng: np.random.Generator) -> Floats:
    """Counts with these means, which may be NaN or infinite. No dispersion means Poisson."""
    if dispersion is not None:
        means = means * rng.gamma(np.broadcast_to(dispersion, means.shape)) / dispersion
    usual = means < _LARGEST
    return np.where(usual, rng.poisson(np.where(usual, means, 0)), means)


def residuals(
    counts: Floats,
    centre: Floats,
    variance: Floats,
    dispersion: Floats | None,
    rng: np.random.Generator,
) -> Floats:
    """Dunn and Smyth's (1996) randomised quantiles, where the log mean is Gaussian."""
    below, up_to = (_at_most(counts - less, centre, variance, dispersion) for less in (1, 0))
    share = below + rng.random(centre.shape) * (up_to - below)
    return np.where(np.isnan(centre), np.nan, special.ndtri(share.clip(1e-15, 1 - 1e-15)))


def _at_most(count: Floats, centre: Floats, variance: Floats, dispersion: Floats | None) -> Floats:
    """A count is at most n where the mean lies below a Gamma(n + 1) over the law's own Gamma.

    Where the Gaussian is wider than that ratio's log, quadrature over it would be coarse. The
    ratio is then taken as log-normal instead.
    """
    shape, exact = np.maximum(count + 1, 1), np.zeros(centre.shape)
    middle, spread = special.digamma(shape), special.polygamma(1, shape)
    if dispersion is not None:
        middle = middle - special.digamma(dispersion) + np.log(dispersion)
        spread = spread + special.polygamma(1, dispersion)
    rule = zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
    for node, weight in rule if (variance > 0).any() else [(0.0, 1.0)]:
        mean = np.exp((centre + node * np.sqrt(variance)).clip(max=700))
        exact += weight * (
            special.gammaincc(shape, mean)
            if dispersion is None
            else special.betainc(dispersion, shape, dispersion / (dispersion + mean))
        )
    wide = special.ndtr((middle - centre) / np.sqrt(spread + variance))
    return np.where(count < 0, 0.0, np.where(variance > 2 * spread, wide, exact))
