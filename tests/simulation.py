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
