"""A command's files: opening a fit, and names that leave other results in a folder alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import predprey as pp
from predprey.cli.output import say
from predprey.errors import InputError
from predprey.files import replacing

if TYPE_CHECKING:
    from predprey.inference.fit import Fit

# How each command's summary.csv starts.
_HEADERS = {"fit": "parameter,mean,", "backtest": "model,horizon,", "study": "setting,"}


def own_paths(out: Path, command: str, *names: str) -> list[Path]:
    """Where `command` may write files of these names, the first of which is its summary.

    They replace its own from an earlier run. If the names are taken by anything else, they get
    the command's name in front.
    """
    prefix = ""
    while True:
        paths = [out / f"{prefix}{name}" for name in names]
        if not any(path.exists() for path in paths) or _starts_with(paths[0], _HEADERS[command]):
            break
        prefix += f"{command}-"
    if prefix:
        say(f"{out} holds other results, so this {names[0]} is saved as {paths[0].name}.")
    return paths


def _starts_with(path: Path, header: str) -> bool:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(len(header)) == header
    except OSError:
        return False


def save_plot(result: Any, path: Path) -> None:
    """Draw a result, in the format that the file's name asks for."""
    import matplotlib

    matplotlib.use("agg")
    figure, kind = pp.plot(result)[0].figure, path.suffix.lstrip(".").lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"A picture cannot be saved as {path.name}. Use .png, .svg or .pdf.")
    with replacing(path) as (draft,):
        figure.savefig(draft, dpi=130, format=kind)


def opened(path: Path) -> "Fit":
    loaded = pp.load(path)
    if not loaded.diagnostics.converged:
        say("Warning: This fit did not converge, so do not rely on what follows from it.")
    for text in loaded.diagnostics.warnings:
        say(f"Warning: {text}")
    return loaded
