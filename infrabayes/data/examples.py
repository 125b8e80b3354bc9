"""Bundled examples. All are simulated."""

from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

__all__ = [
    "bridge_decks",
    "cam_clay_site",
    "chloride_pier",
    "chloride_survey",
    "embankment",
    "quay_wall",
    "staged_fill",
    "vane_tests",
]

# Table 2 of Kaito, Kobayashi and Fukuda: for each state, the intercept and the coefficients of span length and salt.
_BETA = np.array([[-2.91, 2.69, 0], [-3.57, 0, 1.17], [-1.80, 0, 0.81], [-7.02, 0, 3.05]])
_PHI = 2.93
_SPANS, _REPAIRS = 748, 75


class BridgeDecks(NamedTuple):
    """Simulated inspections and repairs, with the truth behind them."""

    inspections: pd.DataFrame
    repairs: pd.DataFrame
    beta: pd.Series
    phi: float
    epsilon: pd.DataFrame


def bridge_decks(seed: int = 0) -> BridgeDecks:
    """Simulate 748 deck spans, 75 repairs and about 5,200 pairs from Table 2 of Kaito, Kobayashi and Fukuda.

    Grades run from 1 (best) to 5. `length` and `salt` are scaled to at most 1, as in the paper. The repaired spans
    are drawn from those graded 3 or worse by their sixth inspection, and return to grade 1 or 2 with a new ε from
    the same gamma distribution. The slower half of the new ε are labelled waterproofing, and the rest patching.
    """
    rng = np.random.default_rng(seed)
    length, salt = rng.gamma(6, 0.335 / 6, _SPANS).clip(0.05, 1).round(3), rng.beta(5, 2.3, _SPANS).round(3)
    hazards = np.exp(np.c_[np.ones(_SPANS), length, salt] @ _BETA.T)
    epsilon = rng.gamma(_PHI, 1 / _PHI, _SPANS)

    def path(span: int, speed: float, start: float, grade: int, times: np.ndarray) -> list[tuple[int, float, int]]:
        changes = start + rng.exponential(1 / (speed * hazards[span, grade - 1 :])).cumsum()
        return [(span, time, grade + int((changes <= time).sum())) for time in times]

    def visits(start: float, count: int) -> np.ndarray:
        return (start + np.r_[0, rng.uniform(2, 5, count - 1).cumsum()]).round(1)

    histories = [path(span, epsilon[span], 0, 1, visits(0, int(rng.integers(6, 10)))) for span in range(_SPANS)]
    after = rng.gamma(_PHI, 1 / _PHI, _REPAIRS)
    worn = [span for span in range(_SPANS) if histories[span][5][2] >= 3]
    repairs, terms = [], [(span, 0, epsilon[span]) for span in range(_SPANS)]
    for span, speed in zip(rng.choice(worn, _REPAIRS, replace=False), after, strict=True):
        method, time = "waterproofing" if speed <= np.median(after) else "patching", histories[span][5][1] + 0.5
        histories[span][6:] = path(span, speed, time, int(rng.integers(1, 3)), visits(time + 0.5, 7))
        repairs.append((span, time, method))
        terms.append((span, 1, speed))

    # Ages become years, with every span's last inspection from 2021 to 2025.
    opened = [2021 + span % 4 - int(history[-1][1]) for span, history in enumerate(histories)]
    repairs = [(span, round(opened[span] + age, 1), method) for span, age, method in repairs]

    def table(rows: list, columns: list[str]) -> pd.DataFrame:
        frame = pd.DataFrame(sorted(rows), columns=columns)
        return frame.assign(asset=[f"S{span + 1:03}" for span in frame.asset])

    rows = [
        (span, round(opened[span] + age, 1), grade, length[span], salt[span])
        for history in histories
        for span, age, grade in history
    ]
    names = [f"{name}[{state}]" for state in range(1, 5) for name in ("intercept", "length", "salt")]
    return BridgeDecks(
        table(rows, ["asset", "time", "grade", "length", "salt"]),
        table(repairs, ["asset", "time", "method"]),
        pd.Series(_BETA.ravel(), names),
        _PHI,
        table(terms, ["asset", "term", "epsilon"]),
    )


def embankment(seed: int = 0) -> pd.DataFrame:
    """Simulate two settlement plates under a road embankment, read weekly for 280 days.

    The columns are `plate, date, Settlement (mm), Fill (m)`. The last rows have no reading: they are the plan, which
    takes off 1.5 m of surcharge after day 420. The ground is two strata with logarithmic creep, so its physics is
    not quite the model's. The survey has 5 mm of noise, and one reading of the centre plate is a slip.
    """
    rng, days = np.random.default_rng(seed), np.arange(281.0)
    corners = [0, 14, 49, 63, 112, 133, 420, 427, 730], np.array([0, 1.5, 1.5, 3, 3, 5.5, 5.5, 4, 4])
    tables = []
    for name, share, compression, pace in (("centre", 1.0, 1.15, 75), ("shoulder", 0.8, 0.85, 55)):
        fill = share * np.interp(days, *corners)
        response = 0.8 * (1 - np.exp(-days / pace)) + 0.2 * (1 - np.exp(-days / 350)) + 0.02 * np.log1p(days / 10)
        settlement = compression * np.convolve(np.diff(np.log1p(fill / 2.5), prepend=0), response)[: len(days)]
        read = (1000 * settlement[::7] + np.r_[0, rng.normal(0, 5, 40)]).round()
        read[24] += 100 * (name == "centre")
        dates = pd.Timestamp("2025-04-07") + pd.to_timedelta(np.r_[days[::7], corners[0][-3:]], "D")
        heights = np.r_[fill[::7], share * 5.5 - np.array([0, 1.5, 1.5])].round(2)
        columns = {"date": dates, "Settlement (mm)": np.r_[read, [np.nan] * 3], "Fill (m)": heights}
        tables.append(pd.DataFrame({"plate": name, **columns}))
    return pd.concat(tables, ignore_index=True)


def chloride_survey(seed: int = 0) -> pd.DataFrame:
    """Simulate twelve cores from a 25-year-old wharf, six in the splash zone and six under the deck.

    The columns are `core, zone, Age (years), Depth (mm), Chloride (kg/m3)`. Slices are ranges, the first is washed out,
    readings under 0.1 are censored, and one slice was lost. The zones' median surface chloride is 9 and 3.5 kg/m³, and
    their diffusivity 0.2 and 0.12 cm² a year. The errors are lognormal, of size 0.2, and correlated over 30 mm.
    """
    rng, edges, rows = np.random.default_rng(seed), np.array([0, 5, 15, 25, 35, 50, 70, 90]), []
    within = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(20) + 0.5) / 20
    middles = within.mean(axis=1)
    root = np.linalg.cholesky(np.exp(-abs(middles[:, None] - middles) / 30))
    for zone, surface, diffusivity in (("splash", 9, 0.2), ("deck", 3.5, 0.12)):
        for number in range(1, 7):
            height, pace = np.array([surface, diffusivity]) * rng.lognormal(0, [0.25, 0.35])
            come_in = height * special.erfc(within / (20 * np.sqrt(pace * 25)))
            washed = np.exp(-rng.lognormal(-0.7, 0.6) * np.exp(-((within / 5) ** 2)))
            read = ((come_in * washed).mean(axis=1) + 0.11) * np.exp(0.2 * root @ rng.standard_normal(len(middles)))
            rows += [
                (f"{zone[0].upper()}{number}", zone, 25, f"{top}-{bottom}", f"{value:.2f}" if value >= 0.1 else "<0.1")
                for top, bottom, value in zip(edges[:-1], edges[1:], read, strict=True)
            ]
    rows[10] = (*rows[10][:-1], "")
    return pd.DataFrame(rows, columns=["core", "zone", "Age (years)", "Depth (mm)", "Chloride (kg/m3)"])


def chloride_pier() -> dict[str, Any]:
    """The site of the chloride paper's Table 2: an imagined pier 100 m from the sea, for `ChlorideModel`."""
    exposure = {"wind_speed": 3.69, "sea_wind_share": 0.344, "distance": 0.1}
    return {"cover": 100, "bar_diameter": 31.8, "water_cement": 0.45, "exposure": exposure}


def staged_fill() -> dict[str, Any]:
    """An imagined 7 m embankment on 9 m of soft clay with drains, for `StagingModel`. Costs are in thousands."""
    return {
        "embankment": {"height": 7.0, "unit_weight": 19.0, "slope_angle": 26.6},
        "ground": {"prior_mean": 22.0, "prior_sd": 5.0, "scatter": 5.0, "model_error": 0.08}
        | {"gain": "additive", "strength_ratio": 0.25, "clay_depth": 9.0, "cv": 2.0, "drainage_length": 4.5},
        "drains": {"spacing": 1.5, "ch": 3.0, "smear_ratio": 2.0, "permeability_ratio": 2.0},
        "plans": {"max_stages": 4, "lift_step": 0.5, "min_lift": 1.0, "waits": [30, 60, 90, 150], "deadline": 365}
        | {"sample_sizes": [5, 10, 20, 30, 50, 80]},
        "costs": {"failure": 150, "delay": 1.0, "sample": 0.8, "alternative": 900},
    }


def vane_tests(seed: int = 0) -> pd.DataFrame:
    """Simulate 32 vane tests in four borings, with a mean of 23 kPa and a scatter of 5.

    The columns are `boring, Depth (m), cu (kPa)`.
    """
    strengths = np.random.default_rng(seed).normal(23, 5, (8, 4)).T.ravel().round(1)
    borings, depths = np.repeat(["BH1", "BH2", "BH3", "BH4"], 8), np.tile(np.arange(1.0, 9), 4)
    return pd.DataFrame({"boring": borings, "Depth (m)": depths, "cu (kPa)": strengths})


def quay_wall() -> tuple[pd.DataFrame, list[dict[str, np.ndarray]]]:
    """Nine simulated earthquakes of a caisson wall: a table of their inputs, and their snapshots, for `read_runs`.

    They are effective-stress analyses by OpenSees under the 1995 Nishi-Akashi record (PEER NGA), thinned to every
    0.08 s and rounded, with no study of the mesh. The inputs are relative densities in per cent. `ux` and `uy` are in
    metres at 270 nodes, with the sea at -x and the crest at node 67. `ru_fill` is the backfill's pore pressure ratio.
    """
    with (resources.files(__package__) / "quay_wall.npz").open("rb") as file, np.load(file) as stored:
        shared = {name: stored[name] for name in ("time", "nodes", "elements", "fill_elements")}
        fields = {name: stored[name] * np.float32(1e-4) for name in ("ux", "uy", "ru_fill")}
        table = pd.DataFrame({name: stored[name] for name in ("dr_backfill", "dr_foundation")})
    return table, [shared | {name: values[run] for name, values in fields.items()} for run in table.index]


def cam_clay_site(scenario: int | None = None, *, coarse: bool = False) -> dict[str, Any]:
    """The imagined ground of Shuku and Yoshida, in 23 by 10 finite elements or a `coarse` 10 by 5, for a site.

    By default it has the priors of their Table 3, with the permeabilities of Table 2. `scenario` 1 is the truth of
    Table 2, and 2 is twice as permeable. The manual lists what was assumed and what calibrated.
    """

    def value(truth: float, mean: float, cov: float) -> Any:
        return {"mean": mean, "cov": cov} if scenario is None else truth

    pace, rows = scenario or 1, (1, 2) if coarse else (2, 4)
    sand = {"name": "sand", "model": "elastic", "thickness": 2, "rows": rows[0], "unit_weight": 18}
    sand |= {"modulus": value(14_000, 10_000, 0.2), "poisson": value(0.333, 0.28, 0.1), "permeability": 1.16e-8 * pace}
    layers = [sand]
    for name, thickness, weight, index, permeability, truths, means, lambda_cov in (
        ("soft", 6, 17.3, 40, 1.16e-10, (0.295, 0.123, 1.023), (0.3, 0.09, 1.2), 0.15),
        ("sandy", 7, 18.6, 20, 1.16e-9, (0.155, 0.047, 1.22), (0.2, 0.06, 1.4), 0.1),
    ):
        layer = {"name": name, "model": "cam-clay", "thickness": thickness, "rows": rows[1], "unit_weight": weight}
        layer |= {"plasticity_index": index, "ocr": 1.3, "permeability": value(permeability * pace, permeability, 0.1)}
        values = map(value, truths, means, (lambda_cov, 0.15, 0.1))
        layers.append(layer | dict(zip(("lambda_index", "kappa_index", "critical_ratio"), values, strict=True)))
    fill = {"unit_weight": 18, "crest_width": 16, "slope_width": 6, "sinks": False, "time": [0, 50], "height": [0, 3]}
    mesh = {"columns": 10 if coarse else 23, "width": 60}
    return {"drainage": "both", "water_depth": 1, "fill": fill, "mesh": mesh, "layer": layers}
