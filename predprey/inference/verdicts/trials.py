"""What feeding trials show, and whether a response describes them."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import special

from predprey.arrays import TAILS, Floats
from predprey.data.tables.labels import listing
from predprey.dynamics.expressions import NUMERIC, evaluate, variables_in
from predprey.errors import PredPreyError
from predprey.inference.verdicts.adequacy import RARE, SPREAD, FailedCheck
from predprey.inference.verdicts.wording import between, interval
from predprey.models.draws import Draws, thinned
from predprey.models.trials.catalogue import ResponseEntry
from predprey.models.trials.design import TrialDesign
from predprey.models.trials.maximum import Maximum, maximum_of
from predprey.models.trials.model import FeedingModel
from predprey.models.trials.response import Response

SHAPE = "shape"
_DRAWS, _GROUPS = 21, 5
# What matters: a ratio of variances, and a shift in standard deviations.
_RATIO, _SHIFT = 1.5, 0.4
_BARELY, _NEARLY_ALL = 0.25, 0.85  # shares of a predator's time
_UNBOUNDED = 10.0  # an exponent's interval that is as wide says nothing
_SURE = 2.0  # times the reach of a 90% interval
_OTHER_EXPONENT = 0.3  # a difference that matters
_PREDATORS = 1  # their place among a response's variables
_ASKED = ("exponent", "crowding")
_ONE_PREDATOR = ResponseEntry("", exponent="exponent")
_SEVERAL = ResponseEntry("", "attack/predator^crowding", exponent="exponent")


def failures(design: TrialDesign, thetas: Floats) -> Iterator[FailedCheck]:
    """The checks of spread and of shape, from the randomised quantile residuals."""
    residuals, trials = design.residuals(thetas, np.random.default_rng(0)), design.trials
    size, square = len(trials), float(np.median((residuals**2).mean(axis=1)))
    for what, values in (("prey", trials.prey), ("predators", trials.predators)):
        levels = np.unique(np.quantile(values, np.arange(_GROUPS) / _GROUPS, method="lower"))
        groups = np.searchsorted(levels, values, "right") - 1
        counts = np.bincount(groups)
        means = np.array([np.bincount(groups, each) for each in residuals]) / counts
        scatter = max(1.0, float(np.median((residuals - means[:, groups]).var(axis=1))))
        chance = special.chdtrc(len(counts), np.median(means**2 @ counts) / scatter)
        usual = np.median(means, axis=0)
        worst = int((usual**2 * counts).argmax())
        if len(counts) > 1 and chance < RARE and abs(usual[worst]) > _SHIFT * math.sqrt(scatter):
            low, high = values[groups == worst].min(), values[groups == worst].max()
            yield FailedCheck(
                SHAPE,
                f"With {low:g}{f' to {high:g}' if high > low else ''} {what}, "
                f"{'more' if usual[worst] > 0 else 'fewer'} were eaten than the response expects, "
                f"by {abs(usual[worst]):.1f} standard deviations.",
                what,
            )
    tail = min(each(size, size * square) for each in (special.chdtr, special.chdtrc))
    if 2 * tail < RARE and abs(math.log(square)) > math.log(_RATIO):
        yield FailedCheck(
            SPREAD,
            f"The numbers eaten scatter {square**0.5:.2g} times as widely as the model expects, "
            f"so its intervals are too {'narrow' if square > 1 else 'wide'}.",
            "more" if square > 1 else "less",
        )


def remedy(design: TrialDesign, failure: FailedCheck) -> str:
    if failure.check == SHAPE:
        others = "generalised" if failure.species == "prey" else "beddington-deangelis"
        return f"Rank other responses with predprey compare, such as {others}."
    if failure.species == "less":
        return "Predators that eat their fill do that, and no law here allows for it."
    if design.form.law.unknowns:
        return "A treatment (--effect), or blocks (--vary), may account for it."
    return "Try --overdispersed."


def of_model(model: FeedingModel, draws: Draws, flexible: Maximum | None) -> list[FailedCheck]:
    with np.errstate(all="ignore"):
        found = list(failures(model.design, model.thetas(thinned(draws, _DRAWS))))
    if flexible and not any(failure.check == SHAPE for failure in found):
        found[:0] = _against_flexible(model, flexible)
    return found


def _against_flexible(model: FeedingModel, flexible: Maximum) -> Iterator[FailedCheck]:
    """The check of shape for a built-in response that fixes what the flexible one estimates."""
    if model.response.closed is None or model.units:
        return
    attack, _, assumed = model.response.closed

    def rules_out(name: str, value: float) -> bool:
        found, (low, high) = flexible.values[name], flexible.intervals[name]
        reach = found - low if value < found else high - found
        return abs(value - found) > max(_SURE * reach, _OTHER_EXPONENT)

    if isinstance(assumed, float) and rules_out("exponent", assumed):
        found = flexible.values["exponent"]
        seen = f"This response has an exponent of {assumed:g}, and the trials one of {found:.2g}."
        yield FailedCheck(SHAPE, seen, "prey")
    ignores_rivals = "crowding" in flexible.values and _PREDATORS not in variables_in(attack)
    if ignores_rivals and rules_out("crowding", 0.0):
        seen = "The attack rate depends on the number of predators, and this response's does not."
        yield FailedCheck(SHAPE, seen, "predators")


def answers(model: FeedingModel, draws: Draws, flexible: Maximum | None) -> Iterator[str]:
    """The type of the response, and whether predators interfere.

    The posterior answers where the model has a parameter for the question, and else `flexible`.
    """
    fed = model.data.predators > 0
    has_rivals = len(set(model.data.predators[fed])) > 1
    closed = model.response.closed
    if len(set(model.data.prey[fed])) < 3:
        yield "The trials have too few numbers of prey to tell the type of the response."
    elif closed and not isinstance(closed[2], float) and np.ptp(draws["exponent"]):
        middle, low, high = np.quantile(draws["exponent"], (0.5, *TAILS))
        yield _type(middle, low, high, "")
    elif flexible:
        yield _type(flexible.values["exponent"], *flexible.intervals["exponent"], _BY_FLEXIBLE)
    if not has_rivals:
        yield "Every trial has the same number of predators, so none can tell if they interfere."
    elif flexible:
        (low, high), middle = flexible.intervals["crowding"], flexible.values["crowding"]
        usual, least, most = 100 * (2 ** -np.clip([middle, high, low], -9, 9) - 1)
        change = between(usual, least, most, "%", signed=True)
        opening = (
            "Predators interfere" if low > 0 else "The trials cannot tell if predators interfere"
        )
        opening = "Predators seem to help each other" if high < 0 else opening
        detail = f": with twice as many, the attack rate changes by {change}{_BY_FLEXIBLE}"
        yield opening + (detail if high - low < _UNBOUNDED else "") + "."


_BY_FLEXIBLE = ", in a more flexible response that was fitted by maximum likelihood"


def flexible_fit(model: FeedingModel) -> Maximum | None:
    """A flexible, overdispersed response by maximum likelihood. The model's form has no say."""
    has_rivals = len(set(model.data.predators[model.data.predators > 0])) > 1
    response = Response.of_entry("flexible", _SEVERAL if has_rivals else _ONE_PREDATOR, False)
    kept = [
        x for x in model.options["effect"] if x["target"] in ("attack", "handling", "mortality")
    ]
    options = {"replaced": model.options["replaced"], "overdispersed": True, "effect": kept}
    with suppress(PredPreyError):
        return maximum_of(FeedingModel(model.data, response, **options), profiled=_ASKED)
    return None


def _type(middle: float, low: float, high: float, how: str) -> str:
    if high > _UNBOUNDED:
        return "The trials cannot tell type II from type III. Offer a wider range of prey numbers."
    exponent = (
        f"the exponent is {between(middle, low, high)}{how}, where 0 is type II and 1 type III"
    )
    if low > 0:
        return f"The response is sigmoid, of type III: {exponent}."
    if high < 0.5:
        below = " Under 0, the kills rise faster at few prey than in type II." if high < 0 else ""
        return f"The response is not sigmoid, so of type II or I: {exponent}.{below}"
    return f"The trials cannot tell type II from type III: {exponent}."


def _by_level(model: FeedingModel, draws: Draws, name: str) -> dict[str, Floats]:
    """A parameter at each level of a column of text, such as the species, if just one affects it.

    Columns of numbers are then at their means.
    """
    factors = [effect for effect in model.effects if effect.target == name and effect.levels]
    if len(factors) != 1:
        return {}
    (effect,), usual = factors, draws[name]
    shifts = (
        effect.contrasts(np.array(effect.levels)) @ draws[effect.name].reshape(len(usual), -1).T
    )
    values = usual + shifts if model.facts.is_signed(name) else usual * np.exp(shifts)
    return dict(zip(effect.levels, values, strict=True))


def rates(model: FeedingModel, draws: Draws) -> Iterator[str]:
    """What the parameters mean for a predator, and whether treatments and units differ."""
    closed = model.response.closed
    if closed and closed[1] != 0:
        differs = "handling" in {*model.structure.varied, *(x.target for x in model.effects)}
        overall = {"On average, a" if differs else "A": draws["handling"]}
        levels = {f"For {k}, a": v for k, v in _by_level(model, draws, "handling").items()}
        for where, handling in (levels or overall).items():
            most = interval(1 / handling, "prey")
            yield f"{where} lone predator can eat at most {most} in one unit of the trials' time."
    for name in model.response.parameters:
        if levels := _by_level(model, draws, name):
            each = listing(f"{interval(values)} for {level}" for level, values in levels.items())
            yield f"The parameter {name} is {each}."
    facts = model.facts
    effects = (result for effect in model.effects for result in effect.results(draws, facts))
    for result in (*effects, *model.variation.results(draws, facts)):
        yield result.before + interval(result.draws, result.unit, result.signed) + result.after


def untold(model: FeedingModel, draws: Draws) -> Iterator[str]:
    """Warnings of the parameters that these trials cannot tell."""
    trials, response = model.data.changed(model.data.predators > 0), model.response
    if response.closed is None:
        return
    by_rivals = {"interference", "exponent"} - ({"exponent"} if response.closed[2] != 0 else set())
    if len(set(trials.predators)) == 1:
        for name in (x for x in response.parameters if x in by_rivals and np.ptp(draws[x])):
            yield (
                f"Every trial has the same number of predators, so they cannot tell {name}. It "
                "comes from its prior. Vary the predators, or use a response without it."
            )
    if response.closed[1] == 0 or not np.ptp(draws["handling"]):
        return
    medians = [np.median(draws[name]) for name in response.parameters]
    values = [trials.prey, trials.predators, *medians]
    busy = evaluate(response.kill, values, NUMERIC) * evaluate(response.closed[1], values, NUMERIC)
    if busy.max() < _BARELY:
        yield (
            "The trials never reach satiation, so they cannot tell handling. Read its interval as "
            "an upper bound, or offer more prey."
        )
    elif busy.min() > _NEARLY_ALL:
        yield (
            "The predators are satiated in every trial, so the trials cannot tell attack. Read its "
            "interval as a lower bound, or offer fewer prey."
        )
