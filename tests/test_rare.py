import numpy as np
import pytest
from scipy import integrate, special, stats

import infrabayes as ib
from infrabayes.inference import rare


def estimates(response, levels, variables, runs=1, log_density=lambda x: -0.5 * (x**2).sum(axis=1), draw=None):
    rows = []
    for rng in map(np.random.default_rng, range(runs)):
        start = draw(rng) if draw else rng.standard_normal((1000, variables))
        rows.append(rare.explore(lambda x: (log_density(x), response(x)), start, levels, rng).probability(levels))
    return np.array(rows).transpose(1, 0, 2)


def test_a_plane_in_nine_dimensions_with_honest_errors():
    levels = special.ndtri([1e-6, 1e-4, 1e-2, 0.5])
    chance, error = estimates(lambda x: x.sum(axis=1) / 3, levels, 9, runs=20)
    scores = (chance - special.ndtr(levels)) / error
    assert (error <= 0.1 * chance).all()
    assert abs(scores).max() < 4.5 and 0.6 < np.sqrt((scores**2).mean()) < 1.4


def test_two_separate_ways_to_fail():
    chance, error = estimates(lambda x: -abs(x[:, 0]), np.array([-4.6]), 4)
    assert chance == pytest.approx(2 * special.ndtr(-4.6), abs=4 * error.item()) and error < 0.1 * chance


def test_a_curved_limit_state():
    exact = integrate.quad(lambda u: stats.norm.pdf(u) * special.ndtr(-4 - 0.5 * u**2), -9, 9)[0]
    chance, error = estimates(lambda x: 4 + 0.5 * x[:, 1] ** 2 - x[:, 0], np.zeros(1), 2)
    assert chance == pytest.approx(exact, abs=4 * error.item()) and error < 0.1 * chance


def test_a_skewed_posterior_known_only_up_to_a_constant():
    chance, error = estimates(
        lambda x: x[:, 0],
        np.log(stats.gamma(3).ppf([1e-6])),
        2,
        log_density=lambda x: (3 * x - np.exp(x)).sum(axis=1) + 77,
        draw=lambda rng: np.log(rng.gamma(3, size=(1000, 2))),
    )
    assert chance == pytest.approx(1e-6, abs=4 * error.item()) and error < 0.1 * chance


def test_a_limit_state_that_is_nan_has_no_probability():
    with pytest.raises(ib.InputError, match="NaN"):
        estimates(lambda x: np.log(x[:, 0] + 2), np.zeros(1), 2)
