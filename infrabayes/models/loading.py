"""Opening a saved fit of any workflow."""

from infrabayes.data import storage
from infrabayes.errors import InputError
from infrabayes.models import deterioration


def load(path: storage.PathLike) -> deterioration.DeteriorationFit:
    """Open a file written by `fit.save`."""
    saved = storage.read(path)
    if saved.workflow != "deterioration":
        raise InputError(f"{path} holds a {saved.workflow} fit, which this version cannot read. Upgrade infrabayes.")
    try:
        return deterioration.model.restore(saved)
    except (KeyError, AttributeError) as error:
        raise InputError(f"{path} has lost a part of the fit ({error}). Copy or save it again.") from None
