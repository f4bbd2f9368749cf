"""A fit's two verdicts in words, each doubt with the command to try next."""

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from predprey.arrays import TAILS, Floats
from predprey.data.tables.labels import SPECIES, listing
from predprey.inference.verdicts import adequacy, trials
from predprey.inference.verdicts.absorbed import Absorbed
from predprey.inference.verdicts.adequacy import Checked, Checks, FailedCheck
from predprey.inference.verdicts.calendar import matches_season
from predprey.inference.verdicts.contributions import Contribution
from predprey.inference.verdicts.directions import Link, directions
from predprey.inference.verdicts.effects import Effects, trend
from predprey.inference.verdicts.interaction import (
    REVERSED,
    SUPPORTED,
    UNCLEAR,
    Interaction,
    interaction,
)
from predprey.models.base import Model
from predprey.models.draws import Draws, thinned
from predprey.models.statespace.command import allows, can_be_typed, command_for, is_in_catalogue
from predprey.models.statespace.cycle import can_cycle
from predprey.models.statespace.model import OdeModel
from predprey.models.trials.design import TrialDesign
from predprey.models.trials.joined import JoinedTrials
from predprey.models.trials.model import FeedingModel

SMALL = " That is for small swings about the balance; wide ones may take longer."
CANNOT_CYCLE = "This model cannot cycle by itself, so it cannot tell whether the counts do."
NO_CYCLE = "The fitted model does not cycle by itself."
_AUTO = {"model": "auto"}
_OWN_CHECKS = {"capture-recapture": "captures", "branching": "generations"}  # modules, by family
_WIDER_LAWS = {
    "poisson": "negative-binomial",
    "binomial": "beta-binomial",
    "log-normal": "student-t",
}


class Verdicts(NamedTuple):
    """`findings` lead a fit's display, and `doubts` are its first warnings.

    `failed` names the checks of adequacy that did, and `cycle` is the finding about the period.
    """

    interaction: str | None = None
    adequate: bool | None = None
    findings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    cycle: str = ""
    notes: tuple[str, ...] = ()


def verdicts(model: Model, draws: Draws, streams: Sequence[Contribution] = ()) -> Verdicts:
    """The verdicts on a fit. `streams` tell what each stream added."""
    if isinstance(model, FeedingModel):
        return _of_trials(model, draws)
    if model.family in _OWN_CHECKS:
        return _of_checks(_own_verdicts(model).checked(model, draws), answers(model, draws))
    if not isinstance(model, OdeModel):
        return Verdicts()
    seen, effects = interaction(model.experiment), Effects.of(model, draws)
    failures, of_trials = Checks(model, draws, seen).failures(), []
    if joined := model.space.find(JoinedTrials):
        thetas = joined.thetas(thinned(draws, 21))
        of_trials = [(joined.design, each) for each in trials.failures(joined.design, thetas)]
    names = [*(x.check for x in failures), *(f"{x.check} of the trials" for _, x in of_trials)]
    failed = tuple(dict.fromkeys(names))
    cycle = _cycle(draws["period"], seen, bool(failed), model.space.is_random)
    if not can_cycle(model.system, draws):
        cycle = CANNOT_CYCLE
    is_alone, measured = model.space.size == 1, dict[Link, list[str]]()
    for stream in streams:
        for link in stream.links:
            measured.setdefault(link, []).append(stream.name)
    absorbed = Absorbed(model, draws)
    findings = (
        trend(model, draws) if is_alone else seen.text,
        _adequacy(model, failed),
        *absorbed.findings(),
        *filter(None, (_season_for_a_cycle(draws["period"], seen), "" if is_alone else cycle)),
        *([] if is_alone else _long_period(model, draws["period"])),
        *directions(effects, draws, seen, measured),
    )
    doubts = (
        *_doubts(model, seen, bool(measured)),
        *(f"{failure.seen} {_remedy(model, failure, seen)}" for failure in failures),
        *absorbed.doubts(),
        *(f"In the trials: {x.seen} {_for_joined_trials(design, x)}" for design, x in of_trials),
        *(text for stream in streams for text in stream.conflicts),
    )
    notes = (*effects.predation(draws), *(stream.text for stream in streams))
    return Verdicts(
        seen.verdict, not failed, findings, doubts, failed, "" if is_alone else cycle, notes
    )


def _own_verdicts(model: Model) -> ModuleType:
    """The module with a family's `answers` and `checked`. It loads numba, so it comes late."""
    return importlib.import_module(f"{__package__}.{_OWN_CHECKS[model.family]}")


def answers(model: Model, draws: Draws) -> list[str]:
    """What a fit of marks or of generations found. For other families there are none."""
    return [*_own_verdicts(model).answers(model, draws)] if model.family in _OWN_CHECKS else []


def _of_checks(found: Checked, findings: list[str]) -> Verdicts:
    """The verdict follows the first finding."""
    failed = tuple(dict.fromkeys(failure.check for failure in found.failures))
    words = findings[0], _in_words(found.data, found.checks, failed), *findings[1:]
    doubts = tuple(failure.seen for failure in found.failures)
    return Verdicts(None, not failed, words, doubts, failed, notes=found.notes)


def _for_joined_trials(design: TrialDesign, failure: FailedCheck) -> str:
    is_plain = failure.check == adequacy.SPREAD and not design.form.law.unknowns
    return trials.remedy(design, failure) if is_plain else "Try a system with another kill."


def _of_trials(model: FeedingModel, draws: Draws) -> Verdicts:
    flexible = trials.flexible_fit(model)
    failures = trials.of_model(model, draws, flexible)
    kind, *answers = *trials.answers(model, draws, flexible), ""
    failed = tuple(dict.fromkeys(failure.check for failure in failures))
    verdict = (
        f"This response does not describe the trials. It fails on: {' and '.join(failed)}. Its "
        "figures are in doubt."
        if failed
        else "This response describes the trials: it passes the checks of spread and shape. That "
        "does not prove it true."
    )
    doubts = [f"{failure.seen} {trials.remedy(model.design, failure)}" for failure in failures]
    findings = (kind, verdict, *filter(None, answers), *trials.rates(model, draws))
    return Verdicts(None, not failed, findings, (*doubts, *trials.untold(model, draws)), failed)


def _adequacy(model: OdeModel, failed: tuple[str, ...]) -> str:
    data = "counts and streams" if model.space.streams.names else "counts"
    checks = ["memory", "drift", "spread", "outliers", "breaks"]
    if model.space.size > 1:
        checks.append("period")
    return _in_words(data, checks, failed)


def _in_words(data: str, checks: list[str], failed: tuple[str, ...]) -> str:
    if failed:
        return (
            f"This model does not describe the {data}. It fails on: {' and '.join(failed)}. Its "
            "figures are in doubt."
        )
    if not checks:
        return f"The {data} are too few to check this model, so its assumptions are untested."
    return (
        f"This model describes the {data}: it passes the checks of {listing(checks)}. That does "
        "not prove it true."
    )


def _long_period(model: OdeModel, periods: Floats) -> list[str]:
    if np.mean(periods > model.data.span) <= 0.5:
        return []
    span = f"{model.data.span:.3g} {model.data.labels.time_unit}".strip()
    return [
        f"The period, about {np.nanmedian(periods):.3g}, is longer than the series, which spans "
        f"{span}. That is a limit of the data, and no misfit: no cycle was seen to repeat, so the "
        "period rests on the model."
    ]


def _season_for_a_cycle(periods: Floats, seen: Interaction) -> str:
    if not seen.year or seen.verdict != UNCLEAR or np.isfinite(periods).mean() < 0.5:
        return ""
    middle = float(np.median(periods[np.isfinite(periods)]))
    text = f"The fitted period, {middle:.3g}, is the season's, so it may be no predator-prey cycle."
    return text if matches_season(middle, seen.year) else ""


def _cycle(periods: Floats, seen: Interaction, in_doubt: bool, noisy: bool) -> str:
    if np.isfinite(periods).mean() < 0.5:
        return NO_CYCLE
    if seen.verdict == UNCLEAR or in_doubt:
        return ""
    middle, lower, upper = np.quantile(periods[np.isfinite(periods)], (0.5, *TAILS))
    text = f"The cycle lasts {middle:.3g} (90% interval {lower:.3g} to {upper:.3g})."
    return text + SMALL * noisy


def _doubts(model: OdeModel, seen: Interaction, is_measured: bool) -> list[str]:
    names = model.data.seen().labels.names
    if seen.verdict == REVERSED:
        advice = _how_to_swap(model)
        return [f"The assignment of species runs against the cycle, so all is in doubt. {advice}"]
    if seen.verdict != UNCLEAR or not model.system.offers.has_links or len(names) < 2:
        return []
    if is_measured or model.data.hidden.all():
        return []
    change: dict[str, Any] = {"season": seen.year} if _lacks_season(model, seen) else _AUTO
    advice = "" if model.choice else f" Try: {command_for(model, **change)}"
    return [
        "The counts do not show an interaction by themselves, so the rates and the period rest on "
        f"the model's assumption that there is one.{advice}"
    ]


def _lacks_season(model: OdeModel, seen: Interaction) -> bool:
    return bool(seen.year) and not model.options["season"]


def _how_to_swap(model: OdeModel) -> str:
    """The order of the columns has no say where the user's equations name them."""
    names = model.data.seen().labels.names
    if not is_in_catalogue(model.system) and set(names) <= set(model.system.states) - set(SPECIES):
        return "Check which species eats which in the equations."
    if len(names) == 2 and can_be_typed(model):
        return f"Try: {command_for(model, species=','.join(names[::-1]))}"
    return "Check the order of the species."


def _remedy(model: OdeModel, failure: FailedCheck, seen: Interaction) -> str:
    options = model.options
    change: dict[str, Any] = _AUTO
    as_counts: dict[str, Any] = {"observation": "negative-binomial"}
    as_counts |= dict.fromkeys(("errors", "zeros", "detection_limit", "sigma"))
    if failure.stream:
        return _for_a_stream(model, failure)
    if failure.check == adequacy.TOGETHER:
        return (
            "A driver that they share, such as the weather, may account for it (--effect). Or fit "
            "one unit at a time (--only)."
        )
    if failure.check == adequacy.EXTINCTION:
        change = {"extinct": ",".join([*options["extinct"], failure.species])}
        if (model.system.conservative or model.system.log_linear) and len(model.data.species) == 2:
            change["model"] = "self-limited"
    elif failure.check == adequacy.BREAK:
        command = command_for(model, events="EVENTS.csv")
        return f"List what happened as time,species,action,amount, and try: {command}"
    elif failure.check in (adequacy.DRIFT, adequacy.MEMORY):
        if seen.verdict == SUPPORTED and not model.system.offers.has_links:
            change = _AUTO
        elif _lacks_season(model, seen):
            change = {"season": seen.year}
        elif not model.space.has_noise:
            change = {"process_noise": True} | (
                {"model": "self-limited"} if model.system.conservative else {}
            )
        elif (
            options["errors"] != "ou" and not model.data.has_repeats and allows(model, errors="ou")
        ):
            change = {"errors": "ou"}
    elif failure.check in (adequacy.SPREAD, adequacy.OUTLIER):
        is_new = options["observation"] != as_counts["observation"]
        change = as_counts if is_new and allows(model, **as_counts) else _AUTO
        if failure.check == adequacy.OUTLIER:
            change = _heavier_tails(model, failure) or change
    if change is _AUTO and model.choice:
        return (
            "No model on the ladder does better. A driver (--effect) or a --system of your own may."
        )
    return f"Try: {command_for(model, **change)}"


def _heavier_tails(model: OdeModel, outlier: FailedCheck) -> dict[str, str]:
    """Shocks for a jump that lasts, and Student-t errors for a count that is wild by itself."""
    if outlier.is_lasting and model.space.has_noise:
        change, is_new = {"shocks": "student-t"}, not model.options.get("shocks")
    else:
        change, is_new = {"observation": "student-t"}, model.options["observation"] == "log-normal"
    return change if is_new and allows(model, **change) else {}


def _for_a_stream(model: OdeModel, failure: FailedCheck) -> str:
    streams = model.space.streams
    law = streams.observations[streams.all_names.index(failure.stream)].law.name
    if failure.check in (adequacy.SPREAD, adequacy.OUTLIER) and law in _WIDER_LAWS:
        return f'Try law = "{_WIDER_LAWS[law]}" for {failure.stream} in [observe].'
    noise = "" if model.space.has_noise else ", or add --process-noise"
    remedy = f"Try another mean for {failure.stream} in [observe], or another system{noise}."
    if streams.formulas.parameters:
        remedy += " A new parameter is positive, unless [parameters] gives it another range."
    return remedy
