"""Simulated networks, stepped with SciPy's matrix exponential so that they share no code with the package."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.linalg import expm

HAZARDS = np.array([0.2, 0.12, 0.08])
PER_VEHICLE, FOR_STEEL = 1e-5, 0.5


def matrix(hazards, years):
    return expm((np.diag(np.r_[-hazards, 0]) + np.diag(hazards, 1)) * years)


def network(seed, assets=160, visits=6, phi=3.0, hazards=HAZARDS, repaired=0.15, routes=None, effects=1.0):
    """`hazards` hold for concrete with 80,000 vehicles. With `routes`, each route has one ε."""
    rng = np.random.default_rng(seed)
    shared = rng.gamma(phi, 1 / phi, routes or assets)
    rows, repairs, epsilons = [], [], []
    for number in range(assets):
        name, route = f"{number:03}", number % (routes or assets)
        traffic, material = round(rng.uniform(20_000, 140_000)), rng.choice(["concrete", "concrete", "steel"])
        factor = np.exp(effects * (PER_VEHICLE * (traffic - 80_000) + FOR_STEEL * (material == "steel")))
        epsilon, state, time = shared[route], int(rng.integers(0, 2)), 2000.25
        epsilons.append(epsilon)
        is_repaired = rng.random() < repaired
        for visit in range(visits):
            rows.append((name, time, state + 1, traffic, material, f"R{route}"))
            years = int(rng.integers(1, 5))
            if is_repaired and visit == visits // 2 - 1:
                repairs.append((name, time + 0.5, rng.choice(["overlay", "seal"])))
                epsilon, state = rng.gamma(phi, 1 / phi), 0
            else:
                chances = matrix(hazards * factor * epsilon, years)[state].clip(0)
                state = int(rng.choice(len(chances), p=chances / chances.sum()))
            time += years
    return SimpleNamespace(
        table=pd.DataFrame(rows, columns=["asset", "time", "state", "traffic", "material", "route"]),
        repairs=pd.DataFrame(repairs, columns=["asset", "time", "method"]),
        epsilon=np.array(epsilons),
    )


def surveyed(
    seed, assets=300, visits=8, phi=3.0, errors=((0.08, 0.12),), picked=0.0, ratios=(1.0,), hazards=HAZARDS, slope=0.3
):
    """Inspections every year or two, each misread by one of the inspectors whose `errors` are (too good, too bad).

    Halfway, the share `picked` that has worsened most is restored to state 1, and its ε multiplied by one of `ratios`.
    """
    rng, last, half = np.random.default_rng(seed), len(hazards), visits // 2
    time = 2000 + rng.integers(1, 3, (assets, visits)).cumsum(axis=1)
    load, epsilon = rng.normal(size=assets).round(2), rng.gamma(phi, 1 / phi, assets)
    speeds = (epsilon * np.exp(slope * load))[:, None] * hazards

    def path(first, times, speeds):
        waits = rng.exponential(1 / speeds) * (np.arange(last) >= first[:, None])
        return (waits.cumsum(axis=1)[:, None] <= (times - times[:, :1])[..., None]).sum(axis=-1)

    inspector, luck = rng.integers(len(errors), size=time.shape), rng.random(time.shape)
    good, bad = np.moveaxis(np.array(errors)[inspector], -1, 0)
    error = (luck > 1 - bad).astype(int) - (luck < good)
    truth = path(rng.integers(0, 2, assets), time, speeds)
    read = (truth + error).clip(0, last)
    chosen = np.argsort(read[:, 0] - read[:, half - 1] + rng.random(assets))[: int(picked * assets)]
    method = rng.integers(len(ratios), size=len(chosen))
    truth[chosen, half:] = path(0 * chosen, time[chosen, half:], speeds[chosen] * np.array(ratios)[method, None])
    columns = {
        "asset": np.arange(assets).repeat(visits),
        "time": time.ravel(),
        "state": (truth + error).clip(0, last).ravel() + 1,
        "load": load.repeat(visits),
        "inspector": np.array(list("ABCDEFGH"))[inspector.ravel()],
    }
    repairs = pd.DataFrame({"asset": chosen, "time": time[chosen, half] - 0.5, "method": [f"m{k}" for k in method]})
    return SimpleNamespace(table=pd.DataFrame(columns), repairs=repairs, truth=truth + 1)
