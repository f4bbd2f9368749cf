"""What stands in the way of a decision, and what it rests on beyond the data."""

from collections.abc import Iterator

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.labels import listing
from predprey.errors import InputError, NumericalError
from predprey.forecasting.decisions.candidates import Candidates, Grounds
from predprey.forecasting.decisions.question import QUOTA, Question, place_of
from predprey.models.draws import thinned
from predprey.models.statespace import links

_FAR = 2.0  # a factor, past the smallest or the largest population that was fitted


def _others_kept(grounds: Grounds, question: Question) -> tuple[int, list[int]]:
    """The place of the species that is acted on, and those of the others with a condition."""
    labels = grounds.model.data.labels
    acted = place_of(question.species, labels, "--remove" if question.is_removal else "--add")
    kept = dict.fromkeys(place_of(x.species, labels, "--keep") for x in question.conditions)
    return acted, [place for place in kept if place != acted]


def require_answerable(grounds: Grounds, question: Question) -> None:
    """Raise for a question that this model cannot answer, whatever the amounts are."""
    model, names = grounds.model, grounds.model.data.labels.names
    acted, others = _others_kept(grounds, question)
    for condition in question.conditions:
        if condition.level == 0 and not model.space.has_whole_animals:
            raise InputError(
                f"The condition {condition} is one of extinction, and this model's populations "
                "cannot die out. Fit it with --demographic, or give a positive level."
            )
    is_counted = model.space.observations[acted].law.mean_range == (0, np.inf)
    if question.rule != QUOTA and (model.data.hidden[acted] or not is_counted):
        raise InputError(
            f"--rule {question.rule} does not apply, since it needs a count of {names[acted]}, and "
            "this model has none. Use --rule quota."
        )
    is_kept = any(model.data.labels.place_of(x.species) == acted for x in question.conditions)
    if not is_kept and not links.reach(model.system, grounds.draws)[acted, others].any():
        protected = listing(names[place] for place in others)
        raise InputError(
            f"The {model.system.name} model has no link from {names[acted]} to {protected}, so no "
            "amount could change the risk. Fit a model with that link."
        )


def of_today(candidates: Candidates) -> Iterator[str]:
    """Warnings of today's state. It raises for a condition that no amount mends in time."""
    question, labels = candidates.question, candidates.grounds.model.data.labels
    for index, condition in enumerate(question.conditions):
        sizes = candidates.rounds[0].today[:, place_of(condition.species, labels, "--keep")]
        if condition.holds(sizes).mean() >= 0.5:
            continue
        text = (
            f"The condition {condition} already fails today, when the true population is about "
            f"{np.nanmedian(sizes):,.4g}."
        )
        at_once = (candidates.of_futures(x, "fails_at_once")[:, index] for x in candidates.amounts)
        if not question.at_end and min(fails.mean() for fails in at_once) > 0.95:
            raise InputError(
                f"{text} No amount mends that by the next count. Check the level, which is one of "
                "the true population and not of its count, or ask for a recovery with --at-end."
            )
        yield f"{text} The risk is that of the times ahead."
    outlook, acted = candidates.outlook, _others_kept(candidates.grounds, question)[0]
    for event in outlook.unit.course.events:
        if (event.time, event.species) == (outlook.last, acted):
            amount = event.amount if isinstance(event.amount, str) else f"{event.amount:.10g}"
            yield (
                f"The fit already has an event for {labels.names[acted]} just after the last "
                f"count: {event.action} {amount}. The first action comes on top of it. To decide "
                "that one too, delete its amount from the table, keep the count, and fit again."
            )


def of_the_model(candidates: Candidates) -> Iterator[str]:
    """What follows from the equations, and not from the data."""
    grounds, names = candidates.grounds, candidates.grounds.model.data.labels.names
    system, (acted, others) = grounds.model.system, _others_kept(grounds, candidates.question)
    reached = links.reach(system, grounds.draws)[acted]
    if unreached := [names[place] for place in others if not reached[place]]:
        yield (
            f"The {system.name} model has no link from {names[acted]} to {listing(unreached)}. "
            "That the action has no effect there is an assumption, and no finding."
        )
    affected = listing([names[place] for place in others if reached[place]] or [""])
    if affected and not grounds.is_link_shown and not system.log_linear:
        yield (
            f"The effect of {names[acted]} on {affected} has the sign that the equations assume. "
            "The data do not show that interaction by themselves, so this answer follows from the "
            "assumption."
        )


def of_the_plan(candidates: Candidates, amount: float) -> Iterator[str]:
    """Where a plan's futures run away, or lie far from the populations that were fitted."""
    lost = min(candidates.of_futures(x, "ran_away").mean() for x in candidates.outcomes)
    if lost > 0.5:
        raise NumericalError("Most futures ran away before the horizon. Choose a shorter one.")
    if (lost := candidates.of_futures(amount, "ran_away").mean()) > 0.005:
        yield f"{lost:.1%} of this plan's futures ran away, and were counted as failures."
    model, medians = candidates.grounds.model, candidates.bands(amount)[:, 0]
    states = model.states(thinned(candidates.grounds.draws, 50), np.random.default_rng(0))
    fitted: Floats = np.nanmedian(states, axis=0)
    for place, name in enumerate(model.data.labels.names):
        seen, ahead = fitted[model.experiment.held[:, place], place], medians[:, place]
        if not (seen.size and (ahead.any() or candidates.rounds[0].today[:, place].any())):
            continue  # it is absent
        if (is_low := ahead.min() < seen.min() / _FAR) or ahead.max() > seen.max() * _FAR:
            furthest = ahead.min() if is_low else ahead.max()
            yield (
                f"Under this plan {name} would go to about {furthest:,.3g}, far outside the "
                f"{seen.min():,.4g} to {seen.max():,.4g} that were seen. The data say nothing of "
                "how the populations behave there."
            )
