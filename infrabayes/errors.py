"""The one error and the one warning that infrabayes raises about its input."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """The input cannot be used. The message names the place and the remedy."""


class InfrabayesWarning(UserWarning):
    """The answer stands, but something about it should be known before it is used."""


def warn(message: str) -> None:
    """Warn at the user's own line of code."""
    warnings.warn(message, InfrabayesWarning, stacklevel=2, skip_file_prefixes=(str(Path(__file__).parent),))


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def choices(wanted: str, known: Iterable[str]) -> str:
    """What could have been meant by an unknown name."""
    by_fold = {name.casefold(): name for name in known}
    if not by_fold:
        return "There are none to choose from."
    close = difflib.get_close_matches(wanted.casefold(), by_fold, n=1)
    guess = f"Did you mean {by_fold[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {listing(by_fold.values(), 20)}."


def counted(count: int, noun: str) -> str:
    """`3 repairs`, `1 repair`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class SamplingError(InputError):
    """The model cannot be fitted to these data. The message says why."""
