"""`predprey read` and `predprey simulate`: commands that print a table of observations."""

import tomllib
from typing import Annotated, Any

from typer import Option

from predprey.cli import options
from predprey.cli.output import say, show
from predprey.errors import InputError, check_count


@options.with_flags(columns=options.COLUMNS)
def read(
    file: options.File,
    *,
    model: Annotated[
        str | None,
        Option(help="Read it for this model. By default the columns tell.", metavar="NAME"),
    ] = None,
    system: options.SystemFile = None,
    columns: dict[str, Any],
) -> None:
    """Print a table as predprey understands it."""
    from predprey.data import read_table

    if model or system:
        table = options.table_for(file, [options.chosen(model, system)], columns)
    else:
        table = read_table(file, **columns)
    show(table.to_frame(), digits=15)


def simulate(
    model: options.ModelName = None,
    system: options.SystemFile = None,
    species: Annotated[str | None, Option(help="Names for the species.", metavar="A,B,C")] = None,
    rows: Annotated[int | None, Option(help="Times, occasions or generations.")] = None,
    values: Annotated[
        list[str] | None,
        Option(
            "--set",
            help="A parameter or setting, such as alpha=0.5 or sigma=0.1,0.2. May be repeated.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    seed: options.Seed = None,
) -> None:
    """Print data simulated from a model. What is not set takes an example's value."""
    chosen = options.chosen(model, system)
    from predprey.models import examples

    check_count("seed", seed or 0)
    given = dict(map(_assignment, values or [])) | ({} if rows is None else {"rows": rows})
    given |= {} if species is None else {"species": species}
    table = examples.simulate(chosen, given, seed)
    truth = ", ".join(f"{k}={v}" for k, v in examples.parameters_of(chosen, given).items())
    say(f"Simulated from {system or chosen} with {truth}.")
    show(table.to_frame(), digits=6)


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"--set takes NAME=VALUE, such as alpha=0.5, not {text!r}.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if value[0].isalpha():
            return name, value
    parsed = options.numbers(f"--set {name}", value)
    return name, parsed if len(parsed) > 1 else parsed[0]
