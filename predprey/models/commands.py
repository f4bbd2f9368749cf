"""Commands of `predprey fit`, as text for a user to type."""

from collections.abc import Mapping
from pathlib import Path

from predprey.errors import InputError
from predprey.models.base import Model
from predprey.shell import command_line


def typed(flags: Mapping[str, object]) -> str:
    """The command with these flags, of which "file" is its argument. None and False are left out.

    A list repeats its flag.
    """
    words = ["predprey", "fit", str(flags["file"])]
    for name, value in flags.items():
        flag = f"--{name.replace('_', '-')}"
        for item in [] if name == "file" else value if isinstance(value, list) else [value]:
            if item is True:
                words.append(flag)
            elif item is False and name == "day_first":
                words.append("--month-first")
            elif item is not None and item is not False and item != "":
                words += [flag, as_typed(item)]
    return command_line(words)


def as_typed(value: object) -> str:
    """A number keeps every digit."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def next_folder(flags: Mapping[str, object]) -> Path | str:
    """Another model's results must not replace this one's."""
    return Path(str(flags["out"])) / "next" if "out" in flags else "DIR"


def next_command(model: Model, **changes: str | bool) -> str | None:
    """The command for a model of marks or of generations, with some options changed.

    None if the table does not allow them. Priors are kept where the other model takes them.
    """
    flags = {"file": "FILE", "model": model.family, **model.typed_options, **model.invocation}
    for priors in (model.changed_priors, {}):
        try:
            type(model)(model.table, priors=priors, **model.options | changes)  # type: ignore[call-arg]
        except InputError:
            continue
        file = flags.get("priors", "PRIORS.toml") if priors else None
        return typed(flags | changes | {"priors": file, "out": next_folder(flags)})
    return None
