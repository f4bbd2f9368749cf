"""The `predprey` command. Each subcommand imports what it needs only when it runs."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Collection
from typing import Annotated, Any

import typer

from predprey import __version__
from predprey.cli import deciding, fitting, forecasting, scoring, tables
from predprey.cli.headings import HeadedCommand
from predprey.cli.options import Command, Flagged
from predprey.errors import PredPreyError, PredPreyWarning, in_one_line

BAD_INPUT = 2

COMMANDS: dict[str, Command | Flagged] = {
    "read": tables.read,
    "fit": fitting.fit,
    "forecast": forecasting.forecast,
    "decide": deciding.decide,
    "validate": fitting.validate,
    "compare": scoring.compare,
    "backtest": scoring.backtest,
    "simulate": tables.simulate,
    "study": scoring.study,
}


def _application(runnable: Collection[str]) -> typer.Typer:
    """The command, in which the other subcommands are only listed.

    A subcommand that can run needs its flags, and a model's flags take a while to import.
    """
    application = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    application.callback()(_root)
    for name, command in COMMANDS.items():
        if not isinstance(command, Flagged):
            application.command(name)(command)
        elif name in runnable:
            application.command(name, cls=HeadedCommand)(command.expanded())
        else:
            application.command(name, help=command.command.__doc__)(lambda: None)
    return application


def __getattr__(name: str) -> typer.Typer:
    """`app` is the whole command, which is made when it is first asked for."""
    if name != "app":
        raise AttributeError(name)
    return _application(COMMANDS)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"predprey {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Bayesian inference and forecasts for predator-prey populations.

    Tables go to standard output: aligned on a terminal, and as CSV otherwise. Exit status: 0 done,
    2 bad input or a file that could not be made, 3 finished and saved but not converged.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a subcommand, and exit with its status."""
    if arguments is None:
        # The imports make a million lasting objects, and collecting among them takes a second or
        # two.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        _allow_any_letter()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any) -> None:
            if issubclass(category, PredPreyWarning):
                print(f"Warning: {message}", file=sys.stderr)
            elif sys.warnoptions:  # a library's warning is shown only to one who asks, as by -W
                usual(message, category, *place)

        warnings.showwarning = show  # type: ignore[assignment]
        warnings.simplefilter("always", PredPreyWarning)
        try:
            typed = sys.argv[1:] if arguments is None else arguments
            application = _application([word for word in typed if word in COMMANDS][:1])
            # Left to read the arguments itself, Click would expand * and % in them on Windows.
            application(typed, prog_name="predprey", obj=list(map(str, typed)))
        except BrokenPipeError:  # as with `| head`
            _discard_output()
        except (PredPreyError, MemoryError, OSError) as error:
            print(f"Error: {in_one_line(error)}", file=sys.stderr)
            try:
                sys.stdout.flush()
            except OSError:
                _discard_output()
            sys.exit(BAD_INPUT)


def _allow_any_letter() -> None:
    """Redirected output is UTF-8. A terminal that lacks a letter shows its code instead."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _discard_output() -> None:
    """Standard output has failed, and Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
