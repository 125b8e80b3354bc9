"""Model evaluations for a probability of 1e-5 to a COV of 10%, against plain Monte Carlo.

The event is that the cover cracks early on the chloride paper's pier: nine random variables, with Table 1's priors.
Plain Monte Carlo is run for the reference value, and needs (1 - p) / (p COV²) evaluations. Our COV is measured about
that reference over repeated runs, so it includes any bias; if it is over 10% we are charged for the shortfall.
"""

import numpy as np
import pandas as pd

import infrabayes as ib
from infrabayes.inference import rare
from infrabayes.models.chloride import limits, places

TARGET, COV, RUNS, BATCH, BATCHES = 1e-5, 0.1, 100, 1_000_000, 100

cores = ib.read_cores(pd.DataFrame({"depth": [20, 40, 60], "chloride": [2.0, 1.4, 0.9]}), unit="kg/m3", years=30)
sample = ib.ChlorideModel(ib.examples.chloride_pier())._prepare(cores, None)
prior = places.Before(sample, "all")
variables = len(prior.priors)


def evaluate(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return -0.5 * (scores**2).sum(axis=1), limits.ages(sample, "all", prior.values(scores))[:, 1]


def main() -> None:
    rng, failures = np.random.default_rng(0), round(TARGET * BATCH * BATCHES)
    ages = [np.partition(evaluate(rng.standard_normal((BATCH, variables)))[1], 99)[:100] for _ in range(BATCHES)]
    age = np.sort(np.concatenate(ages))[failures - 1 : failures]
    print(f"plain Monte Carlo: {failures:,} of {BATCH * BATCHES:,} crack by {age[0]:.2f} years")

    tails = (
        rare.explore(evaluate, rng.standard_normal((1000, variables)), age, rng, smallest=TARGET, cov=COV, samples=1500)
        for _ in range(RUNS)
    )
    chance, error, evaluations = np.array([(*np.ravel(tail.probability(age)), tail.evaluations) for tail in tails]).T
    measured = np.sqrt(((chance / TARGET - 1) ** 2).mean())
    print(
        f"infrabayes, {RUNS} runs: mean {chance.mean():.3g}, COV {measured:.1%} measured and "
        f"{np.mean(error / chance):.1%} reported, {evaluations.mean():,.0f} evaluations a run"
    )
    plain = (1 - TARGET) / (TARGET * COV**2)
    print(f"plain Monte Carlo needs {plain:,.0f}")
    print(f"ratio={plain / (evaluations.mean() * max(1, measured / COV) ** 2):.0f}")


if __name__ == "__main__":
    main()
