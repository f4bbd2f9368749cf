"""The errors and the warning that predprey raises on purpose."""

import difflib
from collections.abc import Iterable
from numbers import Integral


class PredPreyError(Exception):
    """Base of every error that predprey raises on purpose."""


class InputError(PredPreyError, ValueError):
    """The data, a file or an option cannot be used. The message names the cause and the remedy."""


class NumericalError(PredPreyError, ArithmeticError):
    """A computation could not reach a result that can be trusted."""


class PredPreyWarning(UserWarning):
    """A result needs care before it is used."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, suggesting the nearest known one."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(by_lower.values())}."
    )


def check_count(name: str, value: object, least: int = 0) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
