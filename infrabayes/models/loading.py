"""Opening a saved fit of any workflow."""

from collections.abc import Callable
from typing import Any

from infrabayes.data import storage
from infrabayes.errors import InputError
from infrabayes.models import chloride, deterioration, settlement, staging, surrogate
from infrabayes.models.fits import Fit

_RESTORE: dict[str, Callable[[storage.Saved], Fit]] = {
    "chloride": chloride.model.restore,
    "deterioration": deterioration.model.restore,
    "settlement": settlement.model.restore,
    "staging": staging.model.restore,
    "surrogate": surrogate.model.restore,
}


def load(path: storage.PathLike) -> Any:
    """Open a file written by `fit.save`, as the fit of its own workflow."""
    saved = storage.read(path)
    if saved.workflow not in _RESTORE:
        raise InputError(f"{path} holds a {saved.workflow} fit, which this version cannot read. Upgrade infrabayes.")
    try:
        return _RESTORE[saved.workflow](saved)
    except InputError:
        raise
    except (KeyError, AttributeError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} has lost a part of the fit ({error}). Copy or save it again.") from None
