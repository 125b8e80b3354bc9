"""One finite-element analysis, for the user to look at."""

from collections.abc import Mapping

import pandas as pd

from infrabayes.data.plates import Plates
from infrabayes.errors import InputError, choices, warn
from infrabayes.inference.priors import median
from infrabayes.mechanics.biot import COLLAPSED, FINISHED
from infrabayes.mechanics.meshes import KINDS
from infrabayes.models.settlement import elements
from infrabayes.models.settlement.element_site import ElementSite
from infrabayes.models.settlement.settings import Settings, parameters
from infrabayes.models.settlement.steps import analysis_times
from infrabayes.models.settlement.timeline import fill_history


def analyse(
    settings: Settings, plates: Plates | None, probes: list[elements.Probe], given: Mapping[str, float]
) -> pd.DataFrame:
    if not isinstance(site := settings.site, ElementSite):
        raise InputError("An analysis needs a site with a [mesh].")
    values = {name: median(prior) for name, prior in parameters(settings, True, False).items()}
    for name in given.keys() - values.keys():
        raise InputError(f"The site has no parameter {name!r}. {choices(name, site.parameters())}")
    for kind, x, depth in probes:
        if kind not in KINDS or not (0 <= x <= site.width and 0 <= depth <= site.depth):
            raise InputError(f"{kind, x, depth} must be one of {KINDS}, at an x and a depth within the mesh.")
    if not site.fill.time and (plates is None or plates.rows.plate.nunique() > 1):
        raise InputError("An analysis needs the fill: time and height under [fill], or the rows of one plate.")
    history = fill_history(plates.rows) if plates and not site.fill.time else site.fill.history()
    time, fill = analysis_times(history, site.mesh.steps)
    results, status = elements.analyse(site, {**values, **given}, time, fill, [("settlement", 0.0, 0.0), *probes])
    names = ["settlement", *(f"{kind} at {x:g}, {depth:g}" for kind, x, depth in probes)]
    table = pd.DataFrame({"time": time, "fill": fill, **dict(zip(names, results, strict=True))})
    if status != FINISHED:
        last, fault = (
            table.dropna().iloc[-1],
            "ground collapsed" if status == COLLAPSED else "analysis did not converge",
        )
        warn(f"The {fault} after day {last.time:.4g}, with {last.fill:.3g} m of fill. Later results are blank.")
    return table
