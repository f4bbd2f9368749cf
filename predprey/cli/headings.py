"""The help of a subcommand, with its flags under headings."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer.core import TyperCommand

if TYPE_CHECKING:
    from predprey.models.component import Component

MODEL = "The model"
COUNTING = "How the counts were taken"
PROCESSES = "What acts on the populations"
TRIALS = "Feeding trials"
MARKS = "Marks and recaptures"
BRANCHING = "Branching processes"
READING = "Reading the table"
SAMPLING = "Sampling"
_USUAL = "Options"
_ORDER = ("Arguments", _USUAL, MODEL, PROCESSES, COUNTING, READING, TRIALS, MARKS, BRANCHING)


def under(heading: str, flags: Mapping[str, object]) -> dict[str, object]:
    """Typer's annotations of these flags, changed so that the help lists them under a heading."""
    headed: dict[str, object] = {}
    for name, annotation in flags.items():
        kind, option = get_args(annotation)
        option = copy.copy(option)
        option.rich_help_panel = heading
        headed[name] = Annotated[kind, option]
    return headed


def heading_of(component: "type[Component]") -> str:
    """The heading for the flags that a component declares."""
    from predprey.models.evidence import Evidence
    from predprey.models.observations.law import Law
    from predprey.models.observations.measurement import Measurement

    if issubclass(component, Evidence):
        return TRIALS
    return COUNTING if issubclass(component, Law | Measurement) else PROCESSES


class HeadedCommand(TyperCommand):
    """Typer groups flags only in its framed help, which is slow to load and hard to search."""

    # Click's types are public only in some versions of Typer.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _ORDER}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                panel = getattr(parameter, "rich_help_panel", None)
                heading = panel if isinstance(panel, str) else _USUAL
                is_argument = parameter.param_type_name == "argument"
                sections.setdefault("Arguments" if is_argument else heading, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)
