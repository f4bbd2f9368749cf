"""A triangular transport map, learnt from draws, that straightens ridges and widens funnels.

The coordinates u of a mode lie along its principal axes, widest first. Along a curved ridge, a
narrow coordinate follows the wide ones before it; in a funnel, its spread does. So

    u_k = shift_k(u_1, ..., u_k-1) + w_k × exp(log_scale_k(u_1, ..., u_k-1))

and the chains sample w, which is nearer to a standard normal (Parno and Marzouk, 2018). The shifts
are sparse quadratics, since higher powers go astray in the tails, and the log scales are linear.
Any such map is one-to-one, so a poor one costs efficiency and never accuracy.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.control import Buffer, Variable, call, repeat
from predprey.compiler.derivatives import backpropagate
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Bound, Routine
from predprey.compiler.scalars import Scalar, exp, sqrt

Monomial = tuple[int, ...]  # the coordinates that it multiplies, in rising order

_REACH = 7.0  # standard deviations, about which the polynomials level off
_MOST_TERMS, _MOST_FACTORS = 30, 12  # of one shift, and the coordinates on which any depends
_PRICE = 14.0  # the gain in twice the log-likelihood that a term must bring, from independent draws
_LEAST_SLOPE = 0.07  # of a log scale; a gentler one is not worth its cost
_SLOPE_PRIOR = 20.0  # in draws


def _levelled(u: Floats) -> Floats:
    """The polynomials' arguments, which are bounded so that the map is tame far from the draws."""
    return u / (1 + (u / _REACH) ** 4) ** 0.25


def _values_of(monomials: list[Monomial], levelled: Floats) -> Floats:
    return np.column_stack([levelled[:, monomial].prod(axis=1) for monomial in monomials])


@dataclass(frozen=True)
class Transport:
    """The map. `shifts` and `log_scales` hold the coefficients, as (coordinate, monomial)."""

    monomials: list[Monomial]
    shifts: Floats
    log_scales: Floats

    @classmethod
    def learnt(cls, u: Floats, weights: Floats) -> Self:
        """From draws in the order of their chains, each of which counts by its weight."""
        levelled, size = _levelled(u), u.shape[1]
        fits = [
            _conditional(levelled[:, : min(k, _MOST_FACTORS)], u[:, k], weights)
            for k in range(size)
        ]
        used = {monomial for fit in fits for part in fit for monomial in part}
        # Each monomial is worked out from a shorter one, as soon as its last coordinate is known.
        needed = {monomial[:length] for monomial in used for length in range(len(monomial) + 1)}
        monomials = sorted(needed, key=lambda monomial: (monomial[-1:], len(monomial), monomial))
        shifts, log_scales = (
            np.array([[fit[part].get(monomial, 0.0) for monomial in monomials] for fit in fits])
            for part in (0, 1)
        )
        return cls(monomials, shifts, log_scales)

    @property
    def coefficients(self) -> int:
        """How many it has learnt, beyond each coordinate's mean and spread."""
        return int(np.count_nonzero([self.shifts[:, 1:], self.log_scales[:, 1:]]))

    def inverse(self, u: Floats) -> tuple[Floats, Floats]:
        """The points w for some points u, and the log of the map's Jacobian determinant at each."""
        values = _values_of(self.monomials, _levelled(u))
        log_scales = values @ self.log_scales.T
        return (u - values @ self.shifts.T) * np.exp(-log_scales), log_scales.sum(axis=1)

    def of(self, density: Bound) -> Bound:
        """A log density of u, as one of w. Any further coordinates stay as they are."""
        places = {monomial: place for place, monomial in enumerate(self.monomials)}
        coordinate, monomial = np.nonzero((self.shifts != 0) | (self.log_scales != 0))
        terms = _TERM.pack(
            (len(monomial),),
            {
                "monomial": monomial,
                "shift": self.shifts[coordinate, monomial],
                "log_scale": self.log_scales[coordinate, monomial],
            },
        )
        size, lasts = len(self.shifts), np.array([x[-1] for x in self.monomials[1:]], int)
        counts = {
            "terms": np.bincount(coordinate, minlength=size),
            "monomials": np.bincount(lasts, minlength=size),
        }
        parents = [places[monomial[:-1]] for monomial in self.monomials[1:]]
        return _TRANSPORTED.bound(density, _COUNTS.pack((size,), counts), terms, parents)


def _conditional(
    earlier: Floats, u: Floats, weights: Floats
) -> tuple[dict[Monomial, float], dict[Monomial, float]]:
    """One coordinate's shift and log scale, each as the coefficients of some monomials."""
    linear: list[Monomial] = [(), *((factor,) for factor in range(earlier.shape[1]))]
    lines, roots = _values_of(linear, earlier), np.sqrt(weights)
    monomials, memory = _chosen(earlier, u, roots, weights.sum())
    values, scales = _values_of(monomials, earlier), np.ones(len(u))
    for _ in range(2):  # the shift is fitted most closely where the spread is least
        heed = roots / scales
        shift = np.linalg.lstsq(values * heed[:, None], u * heed)[0]
        log_scale = _log_scale(lines, np.abs(u - values @ shift), weights / memory)
        scales = np.exp(lines @ log_scale)
    slopes = {monomial: slope for monomial, slope in zip(linear, log_scale, strict=True) if slope}
    return dict(zip(monomials, shift, strict=True)), slopes


def _chosen(
    earlier: Floats, u: Floats, roots: Floats, draws: float
) -> tuple[list[Monomial], float]:
    """The monomials that explain `u`, by forward selection, and the autocorrelation time of the
    rest.
    """
    factors = range(earlier.shape[1])
    candidates: list[Monomial] = [(), *((factor,) for factor in factors)]
    candidates += itertools.combinations_with_replacement(factors, 2)
    columns = _values_of(candidates, earlier).T * roots
    lengths = np.einsum("cn,cn->c", columns, columns)  # of what the basis leaves of each, squared
    basis, rest = np.empty((0, len(u))), u * roots
    chosen, sums = list[Monomial](), list[float]()  # and the sum of squares that each leaves
    while len(chosen) < _MOST_TERMS:
        gains = (columns @ rest) ** 2 / (lengths.clip(0) + 1e-5 * draws)
        best = int(gains.argmax()) if chosen else 0
        if chosen and draws * gains[best] <= _PRICE * sums[-1]:
            break
        direction = columns[best] - basis @ columns[best] @ basis
        direction /= np.linalg.norm(direction)
        basis, rest = np.vstack([basis, direction]), rest - direction * (direction @ rest)
        lengths -= (columns @ direction) ** 2
        chosen.append(candidates[best])
        sums.append(rest @ rest + 1e-12 * draws)
    # Draws that follow each other closely are worth fewer, and would be fitted in their wanderings.
    correlation = np.clip(rest[1:] @ rest[:-1] / sums[-1], 0, 0.95)
    memory = float((1 + correlation) / (1 - correlation))
    scores = draws / memory * np.log(sums) + _PRICE * np.arange(len(sums))
    return chosen[: scores.argmin() + 1], memory


def _log_scale(lines: Floats, distances: Floats, weights: Floats) -> Floats:
    """The log of the spread as a linear function. Absolute distances resist outliers."""
    distances = distances * np.sqrt(np.pi / 2) + 1e-12
    prior = _SLOPE_PRIOR * (np.arange(lines.shape[1]) > 0)
    coefficients = np.log(np.average(distances, weights=weights)) * (prior == 0)
    information = (lines.T * weights) @ lines + np.diag(prior)
    for _ in range(4):  # Fisher's scoring
        excess = (distances * np.exp(-lines @ coefficients) - 1).clip(max=5)
        slopes = (weights * excess) @ lines - prior * coefficients
        coefficients = coefficients + np.linalg.solve(information, slopes)
    least = np.maximum(_LEAST_SLOPE, 2 / np.sqrt(information.diagonal()))
    return np.where((prior == 0) | (np.abs(coefficients) > least), coefficients, 0.0)


_COUNTS = Layout(terms=(), monomials=())  # of one coordinate: its own terms, and what it completes
_TERM = Layout(monomial=(), shift=(), log_scale=())


def _transported(arguments: Arguments) -> Scalar:
    (density, counts, terms, parents), w = arguments.data(4), arguments.x
    size = counts.size / _COUNTS.size

    def log_density() -> Scalar:
        u, monomials = Buffer.scratch(w.size), Buffer.scratch(parents.size + 1)
        log_jacobian, next_term, known = Variable(), Variable(), Variable()
        monomials[0] = 1.0
        with repeat(size) as k:
            count, shift, log_scale = (
                _COUNTS.read(counts.at(k * _COUNTS.size)),
                Variable(),
                Variable(),
            )
            with repeat(count["terms"]):
                term = _TERM.read(terms.at(next_term.get()))
                value = monomials[term["monomial"]]
                shift.add(term["shift"] * value)
                log_scale.add(term["log_scale"] * value)
                next_term.add(_TERM.size)
            moved = u[k] = shift.get() + w[k] * exp(log_scale.get())
            log_jacobian.add(log_scale.get())
            levelled = moved / sqrt(sqrt(1 + (moved / _REACH) ** 4))
            with repeat(count["monomials"]):
                monomials[known.get() + 1] = monomials[parents[known.get()]] * levelled
                known.add(1)
        with repeat(w.size - size) as other:
            u[size + other] = w[size + other]
        return log_jacobian.get() + call(density, u, arguments.out)  # type: ignore[no-any-return]

    return backpropagate(log_density)


_TRANSPORTED = Routine(_transported)
