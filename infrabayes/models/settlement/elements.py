"""One finite-element analysis of a site."""

from collections.abc import Mapping, Sequence

import numpy as np

from infrabayes.mechanics import biot, camclay, meshes
from infrabayes.mechanics.compiling import Floats
from infrabayes.mechanics.consolidation import WATER
from infrabayes.models.settlement.element_site import ElementSite

type Probe = tuple[str, float, float]

_LAWS = {"elastic": camclay.ELASTIC, "cam-clay": camclay.ORIGINAL, "modified cam-clay": camclay.MODIFIED}
# Cam-clay has no stiffness or strength without stress.
_LEAST_STRESS = 1.0
_WIDENING = 8.0


def mesh_of(site: ElementSite) -> meshes.Mesh:
    """Columns are even under the fill and widen beyond it. Rows are thinnest at a layer's faces."""
    x = np.linspace(0, site.width, site.mesh.columns + 1)
    if site.fill.crest_width:
        crest, inner = site.fill.crest_width / 2, max(2, round(0.6 * site.mesh.columns))
        sloped = int(np.clip(round(inner * (1 - crest / site.toe)), 1, inner - 1)) * (site.toe > crest)
        outer = site.mesh.columns - inner
        widening = np.clip(2 * (site.width - site.toe) / outer / (site.toe / inner) - 1, 1, _WIDENING)
        widths = np.geomspace(1, widening, outer).cumsum()
        beyond = site.toe + (site.width - site.toe) * widths / widths[-1]
        x = np.r_[np.linspace(0, crest, inner - sloped + 1), np.linspace(crest, site.toe, sloped + 1)[1:], beyond]
    y = [np.zeros(1)]
    for layer, rows in zip(site.layer, site.rows, strict=True):
        even = np.linspace(0, 1, rows + 1)[1:]
        y.append(y[-1][-1] + layer.thickness * (even + np.sin(even * np.pi / 2) ** 2) / 2)
    return meshes.make_mesh(x, np.concatenate(y), site.drainage == "both")


def ground_of(site: ElementSite, mesh: meshes.Mesh, values: Mapping[str, float]) -> biot.Ground:
    depths, edges = meshes.depths(mesh), np.r_[0, np.cumsum([layer.thickness for layer in site.layer])]
    weights = np.array([values[f"{name}.unit_weight"] for name in site.layer_names()]) * np.diff(edges)
    total = np.interp(depths, edges, np.r_[0, weights.cumsum()])
    vertical = np.maximum(total - WATER * np.maximum(depths - values["water_depth"], 0), _LEAST_STRESS)
    soil, flow, state = np.zeros((len(depths), 5)), np.zeros((len(depths), 3)), np.zeros((*depths.shape, 5))
    starts = np.r_[0, np.cumsum(site.rows)]
    for name, layer, rows in zip(site.layer_names(), site.layer, map(slice, starts, starts[1:]), strict=False):
        own = {key.removeprefix(f"{name}."): value for key, value in values.items() if key.startswith(f"{name}.")}
        if "plasticity_index" in own:
            own = camclay.from_plasticity(own["plasticity_index"]) | own
        law, poisson, stress = _LAWS[layer.model], min(own["poisson"], 0.49), vertical[rows]
        conductance = own["permeability"] * 86400 / WATER
        flow[rows, :2] = conductance * own.get("anisotropy", 1), conductance
        if law == camclay.ELASTIC:
            soil[rows, :3], sideways = (law, own["modulus"], poisson), own.get("k0", 0.5) * stress
        else:
            volume, ratio = 1 + own["void_ratio"], own["critical_ratio"]
            swelling = min(own["kappa_index"], 0.9 * own["lambda_index"])
            soil[rows] = law, swelling / volume, poisson, own["lambda_index"] / volume, ratio
            flow[rows, 2] = volume / own.get("permeability_index", np.inf)
            # Jaky's K0 at the greatest past stress, and Mayne and Kulhawy's since then.
            sine, past = 3 * ratio / (6 + ratio), stress * max(own.get("ocr", 1), 1) + own.get("pop", 0)
            normal = own.get("k0", 1 - sine)
            sideways = stress * np.minimum(normal * (past / stress) ** sine, 2.0)
            sizes = [
                np.vectorize(camclay.yield_size)(law, ratio, (up + 2 * across) / 3, abs(up - across))
                for up, across in ((past, normal * past), (stress, sideways))
            ]
            state[rows, :, 4] = np.maximum(*sizes)
        state[rows, :, :3] = np.stack([sideways, stress, sideways], axis=-1)
    return biot.Ground(soil, state, flow)


def analyse(
    site: ElementSite, values: Mapping[str, float], time: Floats, fill: Floats, probes: Sequence[Probe]
) -> tuple[Floats, int]:
    """By probe and time, with the solver's status. The fill rises between fixed slopes."""
    mesh, height = mesh_of(site), fill.max()
    places, to_forces = meshes.load_points(mesh)
    outline = np.full(len(places), height)
    if site.fill.crest_width:
        outline *= np.clip((site.toe - places) / max(site.fill.slope_width, 1e-9), 0, 1)
    forces = values["fill.unit_weight"] * np.minimum(fill[:, None], outline) @ to_forces
    loading = biot.Loading(time, forces, WATER * site.fill.sinks, float(values["water_depth"]))
    history, status = biot.consolidate(mesh, ground_of(site, mesh, values), loading, 1e-5)
    return np.array([meshes.probe(mesh, *probe) for probe in probes]) @ history.T, status
