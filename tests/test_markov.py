import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from infrabayes.mechanics import markov


def exact(exposure, before, after):
    """log π and its gradient from the textbook sum, in arithmetic wide enough to survive its cancellation."""

    def log_probability(rates):
        nodes = [*rates, mp.mpf(0)][before : after + 1]
        total = mp.fsum(
            mp.exp(-s) / mp.fprod(m - s for j, m in enumerate(nodes) if j != i) for i, s in enumerate(nodes)
        )
        return mp.log(mp.fprod(nodes[:-1]) * total)

    with mp.workdps(400 + 45 * len(exposure)):
        # Ties are parted by far less than a double can show.
        rates = [mp.mpf(float(a)) * (1 + m * mp.mpf(10) ** -30) for m, a in enumerate(exposure)]
        step = mp.mpf(10) ** -40
        value = log_probability(rates)
        gradient = [
            (log_probability([*rates[:m], rates[m] * mp.exp(step), *rates[m + 1 :]]) - value) / step
            for m in range(len(rates))
        ]
        return float(value), np.array([float(g) for g in gradient])


def assert_exact(exposure, before, after):
    value, gradient = markov.log_transitions(exposure, before, after)
    true_value, true_gradient = exact(exposure, before, after)
    assert abs(np.expm1(value - true_value)) < 1e-9
    np.testing.assert_allclose(gradient, true_gradient, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("size", [1e-8, 1e-4, 0.09, 0.7, 3.3, 39, 41, 500])
@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9, 1e-5, 1e-2, 0.5])
def test_equal_and_nearly_equal_hazards(size, gap):
    exposure = size * (1 - gap * np.array([0, 1, 0.3, 1.7]))
    for before in range(5):
        for after in range(before, 5):
            assert_exact(exposure, before, after)


@settings(max_examples=250)
@given(st.lists(st.floats(np.log(1e-8), np.log(500)), min_size=1, max_size=8), st.data())
def test_hazards_of_any_size_together(logarithms, data):
    before = data.draw(st.integers(0, len(logarithms) - 1))
    assert_exact(np.exp(logarithms), before, data.draw(st.integers(before, len(logarithms))))


@pytest.mark.parametrize("states", [10, 20])
@pytest.mark.parametrize("spacing", [0.01, 1, 2.9, 3.1, 7, 26])
def test_a_jump_across_all_of_many_states(states, spacing):
    exposure = np.random.default_rng(0).permutation(0.5 + spacing * np.arange(states - 1))
    assert_exact(exposure, 0, states - 1)
    assert_exact(exposure, 0, states - 2)


@pytest.mark.parametrize("exposure", [[500, 1e-8], [1e-8, 500], [500, 500, 1e-8], [500, 1e-8, 500, 1e-8], [500, 400]])
def test_the_two_ends_of_the_range_together(exposure):
    for after in range(len(exposure) + 1):
        assert_exact(exposure, 0, after)


def test_a_gradient_at_its_own_zero_is_right_absolutely():
    # 1 - 3 / 3: one rounding of an input changes the sign, so there is no relative error to ask for.
    np.testing.assert_allclose(markov.log_transitions([3.0, 3.0, 3.0], 0, 2)[1], [0, 0, -1], atol=1e-15)


def test_matrix_is_the_exponential_of_the_generator():
    exposure = np.array([0.65, 0.31, 1.45, 0.04])
    generator = np.diag(np.r_[-exposure, 0]) + np.diag(exposure, 1)
    np.testing.assert_allclose(markov.transition_matrix(exposure), expm(generator), atol=1e-14)


def test_no_time_means_no_change():
    np.testing.assert_array_equal(markov.transition_matrix(np.zeros(3)), np.eye(4))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_impossible_exposure_gives_nan_and_does_not_hang(bad):
    assert np.isnan(markov.log_transitions([1.0, bad, 2.0], 0, 3)[0])


def test_a_state_out_of_range_is_refused():
    with pytest.raises(ValueError, match="0 to 2"):
        markov.log_transitions([1.0, 2.0], 0, 3)


def test_simulated_paths_follow_the_probabilities():
    hazards, count = np.array([0.2, 0.1, 0.4]), 200_000
    times = markov.leaving_times(hazards, 1, np.random.default_rng(1).exponential(size=(count, 3)))
    shares = np.bincount((times <= 6).sum(axis=1), minlength=4) / count
    np.testing.assert_allclose(shares, markov.state_probabilities(hazards * 6, 1), atol=4 * 0.5 / count**0.5)
