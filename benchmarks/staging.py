"""The search for the best plan against a vectorised NumPy enumeration, on a million plans; and a much larger space.

Each of our searches starts from nothing, so it is charged for building its table of bounds. The ratio is of the total
times over ten strengths, from too weak for any plan to strong, and over both methods.
"""

import resource
import time

import numpy as np
from peers import numpy_enumeration as peer

import infrabayes as ib
from infrabayes.models.staging.losses import Outlook, believe
from infrabayes.models.staging.space import Space

SD = 0.45
DESIGN = {
    "embankment": {"height": 10.0, "unit_weight": 17.0, "stability_number": 0.181},
    "ground": {"prior_mean": 20.0, "prior_sd": 5.0, "scatter": 5.0, "effective_stress": 100.0}
    | {"gain": "proportional", "consolidated_share": 0.5},
    "plans": {"max_stages": 5, "lift_step": 0.25, "min_lift": 1.0, "waits": [0.2, 0.4, 1.0]}
    | {"sample_sizes": [30, 50, 80, 120, 170]},
    "costs": {"failure": 800, "delay": 1000, "sample": 2, "alternative": 10000},
}


def timed(function, repeats=3):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = function()
        seconds.append(time.perf_counter() - start)
    return answer, min(seconds)


def against_enumeration() -> float:
    totals = np.zeros(2)
    for method in ("paper", "exact"):
        settings = DESIGN | {"analysis": {"method": method}}
        design = ib.StagingModel(settings)._design
        for mean in np.arange(16.0, 26):
            belief = believe(design, np.array([[mean]]), np.array([SD]), np.ones(1))
            plan, ours = timed(lambda d=design, b=belief: Space(d).worthwhile(d, b)[0])
            least, theirs = timed(lambda s=settings, m=mean: min(loss.min() for *_, loss in peer.losses(s, m, SD)))
            assert least > 9999 or np.isclose(Outlook(design, belief, plan).loss[0], least, rtol=1e-7)
            totals += theirs, ours
    print(f"{Space(design).count:,} plans: {50 * totals[1]:.1f} ms a search, {50 * totals[0]:.1f} ms an enumeration")
    return totals[0] / totals[1]


def eight_stages() -> None:
    for least in (1.0, 0.25):
        model = ib.StagingModel(DESIGN, plans={"max_stages": 8, "min_lift": least})
        summary, seconds = timed(lambda m=model: m.fit(seed=0).summary(), 1)
        print(
            f"eight stages at 0.25 m steps, {Space(model._design).count:,} plans: {seconds:.1f} s for the best sample "
            f"size ({summary.best_sample_size}) and plan; {resource.getrusage(0).ru_maxrss / 1024:.0f} MB at the peak"
        )


if __name__ == "__main__":
    ratio = against_enumeration()
    eight_stages()
    print(f"ratio={ratio:.1f}")
