"""The wording that errors and notices about a user's table share."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from predprey.shell import as_argument

log = logging.getLogger("predprey")


def quoted(text: object) -> str:
    """Text from a file, short and free of control characters, so that it fits in one line."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:59] + "…")


def to_type(text: str) -> str:
    """Text from a file as a flag's value. It can be pasted, unless it had to be shortened."""
    return as_argument(text) if text.isprintable() and len(text) <= 60 else quoted(text)


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first few items, with commas between."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")


def flag(*options: str) -> str:
    """Options as they are spelt on the command line and in Python."""
    shell = " and ".join("--" + option.replace("_", "-") for option in options)
    return f"{shell} ({' and '.join(option + '=' for option in options)} in Python)"


@contextmanager
def silence(about: str = "") -> Iterator[None]:
    """Drop this thread's notices, as for a column that may never be used; or just those `about`."""
    thread = threading.get_ident()

    def from_others(record: logging.LogRecord) -> bool:
        return record.thread != thread or about not in record.getMessage()

    log.addFilter(from_others)
    try:
        yield
    finally:
        log.removeFilter(from_others)
