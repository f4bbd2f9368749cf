"""Flags that several subcommands share."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from predprey.cli import headings
from predprey.dynamics.catalogue import GOMPERTZ, NAMES, NO_INTERACTION
from predprey.errors import InputError, unknown_name
from predprey.models.trials.catalogue import FAMILY, RESPONSES

if TYPE_CHECKING:
    from predprey.data import Labels, Table
    from predprey.data.tables.timetable import Timetable
    from predprey.dynamics.system import System
    from predprey.models.options import Option as ModelOption

MODELS = (*NAMES, FAMILY, "capture-recapture", "branching")
_FOR_ANY_SIZE = ("auto", GOMPERTZ, NO_INTERACTION)
_KINDS = {"capture-recapture": "captures", "branching": "generations", FAMILY: "trials"}


def text(about: str, *names: str, metavar: str | None = None) -> Any:
    """An optional flag that takes a word."""
    return Annotated[str | None, Option(*names, help=about, metavar=metavar)]


File = Annotated[str, Argument(help="A table's path, - for standard input, or a data set's name.")]
SavedFit = Annotated[Path, Argument(help="A fit.nc, or the folder that holds it.", metavar="FIT")]
ModelName = Annotated[
    str | None,
    Option(
        "--model",
        help=f"One of: {', '.join(MODELS)}; for fit, also auto. The default is the first.",
        metavar="NAME",
        rich_help_panel=headings.MODEL,
    ),
]
SystemFile = Annotated[
    Path | None,
    Option(
        "--system",
        help="Your own rates or map, in place of --model.",
        metavar="TOML",
        rich_help_panel=headings.MODEL,
    ),
]
SystemFiles = Annotated[
    list[Path] | None,
    Option("--system", help="Add your own rates or map. May be repeated.", metavar="TOML"),
]
Horizon = Annotated[int, Option(help="Steps ahead, at the data's usual spacing.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same result.")]
SamplerName = Annotated[
    str,
    Option(
        help="nutpie samples only the best mode.",
        metavar="native|nutpie",
        rich_help_panel=headings.SAMPLING,
    ),
]
Workers = Annotated[int | None, Option(help="Local processes. The default is one for each core.")]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler to use.", metavar="ADDRESS")]
MethodsFrom = Annotated[
    Path | None,
    Option(help="Run this file, and add its ESTIMATORS or FORECASTERS.", metavar="FILE.py"),
]
Timeout = Annotated[float | None, Option(help="Seconds for one call of those. The default is 60.")]

_LAW = "poisson (default), geometric, negative-binomial, or free:K for any law on 0..K."
COLUMNS = headings.under(
    headings.READING,
    {
        "time": text("The time column's name or position, or none.", metavar="COLUMN"),
        "prey": text("The prey's column, or its name in a long table.", metavar="COLUMN"),
        "predator": text("Likewise for the predator.", metavar="COLUMN"),
        "species": text(
            "Any number of columns, from the lowest trophic level up.", metavar="A,B,C"
        ),
        "sheet": text("A workbook's sheet, by name or position.", metavar="SHEET"),
        "day_first": Annotated[
            bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
        ],
        "decimal": text("The decimal mark, a point or a comma.", metavar="MARK"),
        "replicates": text(
            "Combine counts at one time, or not.", metavar="mean|median|sum|separate"
        ),
        "group": text("The unit, such as a jar or a site.", metavar="COLUMN[,COLUMN]"),
        "empty": text("What a species' empty column in a unit means.", metavar="absent|uncounted"),
        "time_format": text(
            "How times are spelt, such as %Y.%m or %y; or number.", metavar="FORMAT"
        ),
        "only": text("Keep the rows of one site or run.", metavar="COLUMN=LABEL"),
        "one_series": Annotated[
            bool | None,
            Option("--one-series", help="The rows are one series, whatever their labels."),
        ],
        "shape": text(
            "Counts: wide, long or sideways. Captures: histories, live-dead, states or tags.",
            metavar="SHAPE",
        ),
        "species_column": text("The column that names the species.", metavar="COLUMN"),
        "count_column": text("The column of a long table's counts.", metavar="COLUMN"),
        "missing": text("Codes for a missing value, such as -99; or none.", metavar="CODE[,CODE]"),
        "absent_rows": text("What a long table's absent row means.", metavar="zero|uncounted"),
        "tag": text("Captures: the column of tags.", metavar="COLUMN"),
        "frequency": text("Captures: the animals with each history.", metavar="COLUMN[,COLUMN]"),
        "offered": text("Trials: the column of prey offered.", metavar="COLUMN"),
        "eaten": text("Trials: the column of the number eaten.", metavar="COLUMN"),
        "predators": text("Trials: the column of the number of predators.", metavar="COLUMN"),
        "duration": text("Trials: the column of each one's length.", metavar="COLUMN"),
        "ignore": text("Columns to leave out before any guess.", metavar="COLUMN[,COLUMN]"),
    },
)
LISTED = "Names or system files with commas between; add +noise to one for process noise."
Members = Annotated[str | None, Option(help=f"Of the ensemble. {LISTED}")]
SPELLING = ("day_first", "decimal", "time_format")  # the flags that events and scenarios share
MARKS = headings.under(
    headings.MARKS,
    {
        "closed": Annotated[bool | None, Option("--closed", help="The population is constant.")],
        "mark_survival": Annotated[
            bool | None, Option("--mark-survival", help="Marked animals die or leave.")
        ],
        "heterogeneity": Annotated[
            bool | None, Option("--heterogeneity", help="Some animals are easier to catch.")
        ],
        "trap_response": Annotated[
            bool | None, Option("--trap-response", help="Being caught changes the chance.")
        ],
        "primary_gap": Annotated[
            float | None, Option(help="Pool occasions at most this far apart; 0 for none.")
        ],
    },
)
OF_TRIALS = ("offered", "eaten", "predators", "duration")  # among the `COLUMNS`
FEEDING = headings.under(
    headings.TRIALS,
    {
        "response": text(
            f"One of {', '.join(RESPONSES)}, or a file with a kill. The default is holling-2.",
            metavar="NAME",
        ),
        "predator_density": Annotated[
            bool | None,
            Option("--predator-density", help="The predators are a density, so all are rivals."),
        ],
    },
)
LAWS = headings.under(
    headings.BRANCHING,
    {
        "predator_offspring": text(f"The law of a predator's offspring: {_LAW}", metavar="LAW"),
        "prey_offspring": text("Likewise for the prey's offspring.", metavar="LAW"),
        "consumption": text("Likewise for the prey that one predator eats.", metavar="LAW"),
    },
)


Flags = dict[str, Any]  # Typer's annotation of each flag, by its keyword
Command = Callable[..., None]


def model_flags(wanted: "Callable[[ModelOption], bool]" = lambda option: True) -> Flags:
    """The flags that the components declare, but for any that the reader has already."""
    from predprey.models.statespace.registry import KINDS, OPTIONS

    flags = {}
    declared_by = {option.name: kind for kind in KINDS for option in kind.options}
    for name, option in OPTIONS.items():
        if option.flag_type is not None and name not in COLUMNS and wanted(option):
            kind = list[str] if option.flag_type is list else option.flag_type
            metavar = option.metavar or "|".join(option.choices) or None
            heading = headings.heading_of(declared_by[name])
            flag = Option(help=option.help, metavar=metavar, rich_help_panel=heading)
            flags[name] = Annotated[kind | None, flag]
    return flags


def ensemble_flags(*but: str) -> Flags:
    """The flags that an ensemble takes. Each member's name says whether it has process noise."""
    from predprey.forecasting.pooling.members import POOLED

    return model_flags(lambda x: x.name in POOLED and x.name not in ("process_noise", *but))


@dataclass(frozen=True)
class Flagged:
    """A command, some of whose parameters each stand for a group of flags.

    A group may be a function, so that its flags are imported only for the command that runs.
    """

    command: Command
    groups: dict[str, Flags | Callable[[], Flags]]

    def expanded(self) -> Command:
        """The command as Typer takes it. Each group's parameter gets the flags that were given."""
        groups = {name: x if isinstance(x, dict) else x() for name, x in self.groups.items()}

        @functools.wraps(self.command)
        def run(**arguments: Any) -> None:
            for group, flags in groups.items():
                given = {name: arguments.pop(name) for name in flags}
                arguments[group] = {name: v for name, v in given.items() if v is not None}
            self.command(**arguments)

        declared = inspect.signature(self.command).parameters.values()
        parameters = [parameter for parameter in declared if parameter.name not in groups] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for flags in groups.values()
            for name, kind in flags.items()
        ]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run


def with_flags(**groups: Flags | Callable[[], Flags]) -> Callable[[Command], Flagged]:
    """Show each group's flags in place of the command's parameter of that name."""
    return lambda command: Flagged(command, groups)


def chosen(model: str | None, system: Path | None) -> "str | System":
    """What --model or --system names."""
    if system is None or model == FAMILY:  # whose system only lends it a kill
        kind_of(model or MODELS[0])
        return model or MODELS[0]
    if model is not None:
        raise InputError("--model and --system each name the model. Give one.")
    from predprey.dynamics.system import System

    return System.from_file(system)


def table_for(file: str, models: "Sequence[str | System]", columns: dict[str, Any]) -> Any:
    """The table that some models take. Their system files say which columns are counts."""
    from predprey.data import Series, read_table

    systems = [model for model in models if not isinstance(model, str)]
    if not systems:
        if models and all(model in _FOR_ANY_SIZE for model in models):
            return read_table(file, "series", **columns, lone_species=True)
        return read_table(file, kind_of(models[0]) if models else "series", **columns)
    states = list(
        dict.fromkeys(state for system in systems for state in system.states[system.prey_first])
    )
    streams = [name for system in systems for name in system.definitions.observe]
    others = [name for system in systems for name in _names_beside_states(system)]
    others = [*columns.get("covariates", ()), *others]
    columns = {"species": states, **columns, "covariates": [x for x in others if x not in states]}
    columns["streams"] = streams = [*streams, *columns.get("streams", ())]
    series = cast(Series, read_table(file, "series", **columns))
    given = series.labels.names
    # Columns that are not named after the states stand for them in turn.
    in_turn = len(given) == len(states) and (given == tuple(states) or set(given) - set(states))
    is_stream = set(given) & set(streams) - set(states)
    return series.with_counts(series.counts, states) if in_turn and not is_stream else series


def _names_beside_states(system: "System") -> list[str]:
    """The names in a system file that may be columns of the table."""
    from predprey.data import SPECIES
    from predprey.models.observations.observe import named_columns

    in_means = (name for name in system.definitions.names_in_means if name not in SPECIES)
    return [*system.parameters, *named_columns(system.definitions), *in_means]


def named(systems: list[Path] | None, names: str | None) -> list[str]:
    """The models of --system and of a `LISTED` flag."""
    paths = [os.path.join(os.curdir, path) for path in systems or ()]
    return paths + [name.strip() for name in (names or "").split(",") if name.strip()]


def series_for(file: str, names: list[str], columns: dict[str, Any]) -> Any:
    """The counts, with a column for each state of the system files among these names."""
    from predprey.dynamics.system_file import is_system_file

    bare = [name.removesuffix("+noise") for name in names]
    systems = [chosen(None, Path(path)) for path in filter(is_system_file, bare)]
    return table_for(file, systems or (bare if set(bare) <= set(_FOR_ANY_SIZE) else []), columns)


def joined(
    series: Any, named_members: "Sequence[str | System]", ode: dict[str, Any]
) -> dict[str, Any]:
    """An ensemble's argument for the user's `named_members` and those usual ones that suit."""
    from predprey.forecasting.pooling.members import joined_members

    return {"members": joined_members(series, named_members, **ode)} if named_members else {}


def kind_of(model: "str | System") -> str:
    """The kind of table that a model takes."""
    if not isinstance(model, str):
        return "series"
    if model not in MODELS:
        raise unknown_name("model", model, MODELS)
    return _KINDS.get(model, "series")


def numbers(flag: str, given: str) -> list[float]:
    """One number, or several with commas between."""
    try:
        return [float(part) for part in given.split(",")]
    except ValueError as error:
        raise InputError(f"{flag} takes numbers with commas between, not {given!r}.") from error


def with_covariates(columns: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The reader's options, with the columns that a model's flags name set aside."""
    if not (given := {name: value for name, value in given.items() if value is not None}):
        return columns
    from predprey.models.observations.observe import definitions_in
    from predprey.models.statespace.registry import OPTIONS

    names = [x for name in given if name in OPTIONS for x in OPTIONS[name].columns(given[name])]
    if "trials" in given:  # those flags are then for that file
        columns = {name: value for name, value in columns.items() if name not in OF_TRIALS}
    if "observe" in given:
        tables = definitions_in(given["observe"])
        columns = columns | {"streams": [*tables.observe, *tables.names_in_means]}
    return columns | {"covariates": names} if names else columns


def timetable(
    path: str, labels: "Labels", columns: dict[str, Any], ahead: bool = False
) -> "Timetable":
    """Events or a scenario, spelt as the counts are. A plan lies `ahead` of them."""
    from predprey.data import read_timetable

    spelling = {name: value for name, value in columns.items() if name in SPELLING}
    return read_timetable(path, labels, ahead=ahead, **spelling)


def named_files(given: dict[str, Any]) -> dict[str, str]:
    """The model's flags that name a file, such as its events."""
    from predprey.models.statespace.registry import OPTIONS

    return {name: path for name, path in given.items() if OPTIONS[name].is_file}


def with_tables(given: dict[str, Any], table: "Table", columns: dict[str, Any]) -> dict[str, Any]:
    """A model's flags, with each table that they name read."""
    from predprey.models.statespace.registry import OPTIONS

    paths = {name: path for name, path in given.items() if OPTIONS[name].is_table}
    read: dict[str, Any] = {k: timetable(path, table.labels, columns) for k, path in paths.items()}
    if "trials" in given:
        from predprey.data import read_trials

        named = {name: value for name, value in columns.items() if name in (*OF_TRIALS, "decimal")}
        read["trials"] = read_trials(given["trials"], **named)
    return given | read


def for_trials(ode: dict[str, Any], feeding: dict[str, Any], system: Path | None) -> dict[str, Any]:
    """`FeedingModel`'s options, which are taken out of the flags of a model of counts."""
    if system and "response" in feeding:
        raise InputError("--response and --system each name the response. Give one.")
    shared = {x: ode.pop(x) for x in ("effect", "vary", "replaced", "overdispersed") if x in ode}
    return feeding | shared | ({"response": system} if system else {})


def assignments(flag: str, given: Sequence[str]) -> dict[str, str]:
    """Each NAME=VALUE of a repeated flag."""
    found = {}
    for text in given:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, such as alpha=0.5, not {text!r}.")
        found[name] = value
    return found


def refuse_flags(flags: dict[str, Any], where: str) -> None:
    """Raise for a flag that would otherwise be ignored."""
    if flags:
        name = next(iter(flags))
        raise InputError(f"--{name.replace('_', '-')} does not apply {where}. Leave it out.")


def own_methods(path: Path | None, timeout: float | None, kind: str) -> dict[str, Any]:
    """The arguments that add a file's estimators or forecasters."""
    from predprey.validation.own.files import methods_in

    given = {} if timeout is None else {"timeout": timeout}
    refuse_flags({} if path else given, "without --methods-from")
    return given | {kind: methods_in(path, kind.upper())} if path else {}
