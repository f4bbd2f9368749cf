"""The models that an ensemble pools: their names, and which of them a table has by default."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from predprey.data import Series
from predprey.data.tables.checks import require_table
from predprey.dynamics.catalogue import GOMPERTZ, GOMPERTZ_PREDATION
from predprey.dynamics.system import System
from predprey.errors import InputError, unknown_name
from predprey.forecasting.autoregression import BayesianVar
from predprey.forecasting.gaussian_process import GaussianProcess
from predprey.forecasting.tracks import Learner
from predprey.models.base import Model
from predprey.models.families import NOISE, named_model
from predprey.models.ode import events
from predprey.models.ode.events import Event
from predprey.models.ode.model import OdeModel
from predprey.models.parts.form import LOG_NORMAL

STATISTICAL: dict[str, Learner] = {"gaussian-process": GaussianProcess, "bayesian-var": BayesianVar}
MEMBERS = (GOMPERTZ_PREDATION + NOISE, *STATISTICAL)
_OF_COUNTS = ("observation", "effort", "empty", "season")  # which every member heeds
_OF_SYSTEMS = ("effect", "vary", "events", "fill", "process_noise", "errors")
OPTIONS = _OF_COUNTS + _OF_SYSTEMS

Named = str | os.PathLike[str] | System


class Member(NamedTuple):
    """One whose file has been read, and whose states are named. A statistical one has no system."""

    name: str
    system: System | None
    options: Mapping[str, Any]

    @property
    def events(self) -> list[Event]:
        return [Event(*own) for own in self.options.get("events") or ()]

    def within(self, table: Series, time: float) -> "Member":
        """With just the events that befell this table's units before a time."""
        kept = [own for own in self.events if own.time < time and own.unit in ("", *table.units)]
        return self._replace(options={**self.options, "events": kept})


def joined_members(series: Series, own: Iterable[Named], **options: Any) -> list[Named]:
    """The user's `own`, the first built-in system that suits, and the statistical members."""
    systems = [GOMPERTZ, "food-chain" + NOISE][: 1 + bool(options)]
    if len(series.seen().species) == 2:
        systems = [MEMBERS[0], "self-limited" + NOISE, "holling" + NOISE, GOMPERTZ]
    own = list(own)
    for name in systems:
        with suppress(InputError):
            named_model(series, name, **options)
            return [*own, *(usual for usual in (name, *STATISTICAL) if usual not in own)]
    # With options that no system takes, the first says why.
    return [*(own or systems[: bool(options)]), *STATISTICAL]


def checked_members(series: Series, members: Iterable[Named], **options: Any) -> list[Member]:
    """The members as a list, once each is known to be a model that these data can have."""
    require_table(series, Series, "An ensemble")
    for name in set(options) - set(OPTIONS):
        raise unknown_name("option of an ensemble", name, OPTIONS)
    options = {name: value for name, value in options.items() if value is not None}
    series.counted().require_fittable()
    members = joined_members(series, (), **options) if members is MEMBERS else members
    found = [
        Member(own, None, options)
        if isinstance(own, str) and own in STATISTICAL
        else _mechanistic(series, own, options)
        for own in ([members] if isinstance(members, str | os.PathLike | System) else members)
    ]
    if not found or len({own.name for own in found}) < len(found):
        raise InputError("Give one member or more, each once.")
    if not any(own.system for own in found):
        for name in (name for name in options if name in _OF_SYSTEMS):
            flag = name.replace("_", "-")
            raise InputError(f"No member here can use --{flag}. Add a system to the members.")
    return found


def _mechanistic(series: Series, name: Named, options: Mapping[str, Any]) -> Member:
    """Process noise comes with OU errors where it can, since together they forecast better."""
    if isinstance(name, str) and name.endswith(("-var", "-process")):
        raise unknown_name("member", name, STATISTICAL)
    model = named_model(series, name, **options)
    settled = {own: model.options[own] for own in ("process_noise", "events", "effort")}
    if model.options["errors"] == "iid" and "errors" not in options and not series.has_repeats:
        settled["errors"] = "ou"
    return Member(model.name, model.system, {**options, **settled})


def inherited(model: Model, given: Mapping[str, Any]) -> tuple[list[System], dict[str, Any]]:
    """A fitted model's options with those `given`, and its system if they are tied to that."""
    if not isinstance(model, OdeModel):
        raise InputError("An ensemble is for a series of counts. Leave out --ensemble.")
    own = {name: model.options[name] for name in OPTIONS if model.options[name]}
    own = {k: v for k, v in own.items() if k not in ("process_noise", "errors") and v != LOG_NORMAL}
    planned = events.resolved(given.get("events"), model.table)
    own |= {k: v for k, v in given.items() if k != "events"}
    if planned:
        own["events"] = sorted([*own.get("events", ()), *planned], key=lambda x: Event(*x).time)
    is_tied = {"effect", "vary"} & set(own) or ("events" in own and model.data.hidden.any())
    if is_tied or model.options["drivers"]:
        return [model.system], own | {"process_noise": model.options["process_noise"]}
    return [], own
