"""Whether the Gaussian filter's error is likely to move a posterior.

A posterior's mean moves by its covariance with the error in the log-likelihood, to first order. A
small particle filter at each of some draws gives that error, and its own noise averages out.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from predprey.arrays import Floats
from predprey.inference.exact.runs import Runs
from predprey.inference.posterior import Posterior
from predprey.models.draws import Draws, size_of, thinned
from predprey.models.interfaces import Finding
from predprey.models.observations.observation import Count
from predprey.models.processes.shocks import Shocks
from predprey.models.statespace.command import command_for
from predprey.models.statespace.model import OdeModel

# The error in a mean grows as the SD of the log populations times the root of the number of rows.
_SAFE = 1.0
_WORTH_A_LOOK = 0.26  # a shift, by the first look, that calls for the closer one
_CLEAR = 2.5  # standard errors between a shift and a threshold
_WORTH_A_WARNING = 0.34  # posterior SDs: between a fifth, which is harmless, and a half
# The error is cut off this far below its median, where a draw has lost its weight, and above.
_BELOW, _ABOVE = 2.0, 5.0


class _Look(NamedTuple):
    """So many draws in so many batches, each with a filter of so many particles."""

    draws: int
    batches: int
    particles: int


_FIRST_LOOK, _CLOSER_LOOK = _Look(200, 3, 64), _Look(500, 8, 160)


class Shift(NamedTuple):
    """By how many posterior SDs a parameter's mean would move, and the error of that figure."""

    label: str
    size: float
    error: float


def _is_nearly_gaussian(model: OdeModel) -> bool:
    return not (
        model.space.find(Shocks) or any(x.law.has_heavy_tails for x in model.space.observations)
    )


def is_approximate(model: OdeModel) -> bool:
    """Whether the Gaussian filter is other than Kalman's own, for a linear and normal model."""
    space = model.experiment.space
    if not space.uncertain.size:
        return False
    if not space.is_random:
        return not space.law.is_gaussian
    is_linear = space.system.log_linear or not space.system.offers.has_links
    has_more = space.has_whole_animals or space.extra_states or space.events.is_active
    are_plain = all(x.law.is_gaussian and isinstance(x, Count) for x in space.observations)
    return not (is_linear and are_plain and _is_nearly_gaussian(model)) or bool(has_more)


def raises_doubt(model: OdeModel, draws: Draws) -> bool:
    """Whether the populations become so uncertain between counts that particles should look."""
    if not _is_nearly_gaussian(model):
        return True
    few, each = thinned(draws, 8), model.experiment.each
    before = each(few, lambda unit, x: unit.details(x, itemgetter("expected_variance")))
    after = each(few, lambda unit, x: unit.details(x, lambda y: y["covariance"].diagonal(0, 2, 3)))
    variances = np.nan_to_num(np.dstack([before[..., : model.space.size], after]))
    return bool(variances.sum(axis=1).mean(axis=0).max() > _SAFE**2)


def _shifts(posterior: Posterior, cores: int | None, look: _Look) -> Iterator[Shift | None]:
    """The largest among the free, shared parameters, by more and more of the look's draws.

    It is None if most filters fail.
    """
    model = posterior.model
    assert isinstance(model, OdeModel)
    shared = (p.name for p in model.parameters if not p.units and p.name not in model.internal)
    scalars = thinned({label: x.ravel() for label, x in posterior.scalars(*shared)}, look.draws)
    runs, draws = Runs(model, np.random.default_rng(0), cores), thinned(posterior.draws, look.draws)
    places, errors = np.empty(0, int), np.empty(0)
    for batch in range(look.batches):
        some = {name: values[batch :: look.batches] for name, values in draws.items()}
        places = np.append(places, np.arange(batch, size_of(draws), look.batches))
        errors = np.append(
            errors, runs.at(some, look.particles).log_likelihood - runs.gaussian(some)
        )
        yield _largest({label: values[places] for label, values in scalars.items()}, errors)


def _largest(scalars: Draws, errors: Floats) -> Shift | None:
    if np.isfinite(errors).mean() <= 0.5:
        return None
    errors, shifts = (errors - np.median(errors)).clip(-_BELOW, _ABOVE), []
    for label, values in scalars.items():
        if np.ptp(values) > 0:
            products = (values - values.mean()) / values.std() * (errors - errors.mean())
            shifts.append(Shift(label, products.mean(), products.std() / np.sqrt(len(values))))
    return max(shifts, key=lambda x: abs(x.size), default=Shift("", 0.0, 0.0))


def largest_shift(posterior: Posterior, cores: int | None) -> Shift | None:
    """The shift that decides on a warning. Each look ends as soon as its answer is clear."""
    for shift in _shifts(posterior, cores, _FIRST_LOOK):
        if shift and abs(shift.size) + shift.error < _WORTH_A_LOOK:
            return shift
        if shift and abs(shift.size) - _CLEAR * shift.error > _WORTH_A_LOOK:
            break
    if shift and abs(shift.size) <= _WORTH_A_LOOK:
        return shift
    for shift in _shifts(posterior, cores, _CLOSER_LOOK):
        if shift and abs(abs(shift.size) - _WORTH_A_WARNING) > _CLEAR * shift.error:
            break
    return shift


def screened(posterior: Posterior, cores: int | None) -> list[Finding]:
    """A warning where the posterior is likely to be off by half an SD, or a note of a doubt."""
    model = posterior.model
    if not (isinstance(model, OdeModel) and is_approximate(model)):
        return []
    if not raises_doubt(model, posterior.draws):
        return []
    shift = largest_shift(posterior, cores)
    advice = f"Correct it with --exact: {command_for(model, exact=True)}"
    if shift is None:
        text = (
            "The Gaussian filter is an approximation, and at most of its draws no simulated "
            "population could give these counts."
        )
        return [Finding(f"{text} {advice}", warning=True)]
    if abs(shift.size) < _WORTH_A_WARNING:
        return []
    if abs(shift.size) < 3 * shift.error:
        text = "The Gaussian filter is an approximation, whose error a quick check could not bound."
        return [Finding(f"{text} {advice}")]
    by = f"about {abs(shift.size):.1f} standard deviations"
    by = by if abs(shift.size) < 1.5 else "more than a standard deviation"
    text = (
        "The Gaussian filter is too rough for these data. A quick particle filter finds that the "
        f"exact posterior of {shift.label} lies {'higher' if shift.size > 0 else 'lower'}, by "
        f"{by}."
    )
    return [Finding(f"{text} {advice}", warning=True)]
