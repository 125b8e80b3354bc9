import numpy as np
import pytest
import xarray as xr
from scipy import signal

import infrabayes as ib


def chain(seed, draws, memory, drift):
    # RandomState's stream is frozen, so these are the very numbers that coda was given.
    noise = np.random.RandomState(seed).standard_normal(draws)
    return signal.lfilter([1], [1, *(-np.array(memory))], noise) + drift * np.exp(-np.arange(draws) / 60)


def tree(values, diverging=None):
    groups = {"posterior": xr.Dataset({"x": (("chain", "draw", "k")[: np.ndim(values)], values)})}
    if diverging is not None:
        groups["sample_stats"] = xr.Dataset({"diverging": (("chain", "draw"), diverging)})
    return xr.DataTree.from_dict(groups)


def not_passed(values, **options):
    return dict(
        ib.diagnostics.check(tree(values, **options)).query("verdict != 'pass'")[["statistic", "verdict"]].values
    )


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(4, 1000, 3))


@pytest.mark.parametrize(
    ("case", "coda"),
    [
        ((1, 1000, [0], 0), 0.3896848220),
        ((2, 1000, [0.9], 0), -0.2702909054),
        ((3, 2001, [0.5, 0.3], 0), 0.0331638827),
        ((4, 555, [-0.6], 0), -1.1207457762),
        ((5, 1000, [0.5], 3), 6.0409227602),
        ((6, 100, [0.7], 0), -0.8734545026),
    ],
)
def test_geweke_equals_geweke_diag_of_r_coda_0_19(case, coda):
    assert ib.diagnostics.geweke(tree([chain(*case)])).x.item() == pytest.approx(coda, abs=1e-9)


def test_hundreds_of_converged_parameters_pass():
    values = np.random.default_rng(1).normal(size=(4, 1000, 300))
    assert (abs(ib.diagnostics.geweke(tree(values)).x) > 1.96).mean() == pytest.approx(0.05, abs=0.03)
    assert not_passed(values) == {}


def test_a_chain_apart_is_named(noise):
    noise[0, :, 2] += 1
    row = ib.diagnostics.check(tree(noise)).iloc[0]
    assert (row.statistic, row.parameter, row.verdict) == ("R-hat", "x: 2", "fail") and row.remedy


def test_each_fault_gets_its_verdict(noise):
    assert not_passed([chain(seed, 1000, [0.97], 0) for seed in range(4)])["bulk ESS"] == "fail"
    assert not_passed([chain(seed, 1000, [0], 1.5) for seed in range(4)])["Geweke |z|"] == "warn"
    assert not_passed(noise, diverging=noise[..., 0] > 3) == {"divergences": "fail"}
    assert not_passed(noise[:1]) == {"R-hat": "fail"}
    assert not_passed(np.ones((4, 200))) == {"elements that move": "fail"}
    assert not_passed(np.where(noise > 3.5, np.nan, noise)) == {"draws not finite": "fail"}


def test_a_constant_element_is_no_fault(noise):
    noise[..., 1] = 0.1
    assert not_passed(noise) == {}


def test_what_is_not_a_posterior(noise):
    with pytest.raises(ib.InputError, match="no posterior"):
        ib.diagnostics.check(xr.DataTree())
    with pytest.raises(ib.InputError, match="no draws of 'y'"):
        ib.diagnostics.check(tree(noise), ["y"])
