"""The parameters of inspector error. Each is the logit of a share with a beta prior, so that none is constrained.

An inspector has two: the share of readings that are too good, and the share of the others that are too bad. The true
state at the start of a chain has one for each state: its share of the chains that start in no better one.
"""

import numpy as np
from scipy import special

from infrabayes.inference.priors import Beta
from infrabayes.mechanics.compiling import Floats

STARTS = ("first inspection", "after repair")


class Misreading:
    def __init__(self, inspectors: int, starts: int, last: int, prior: Beta) -> None:
        self.inspectors, self.starts, self.last, self.prior = inspectors, starts, last, prior
        # These make the distribution of the first state uniform over all distributions.
        first = np.c_[np.ones(last), np.arange(last, 0, -1)]
        self.shapes = np.r_[np.tile(prior.shapes, (2 * inspectors, 1)), np.tile(first, (starts, 1))]

    def chances(self, logits: Floats) -> tuple[Floats, Floats, Floats]:
        """Of a reading too good and too bad, by inspector; and of each first state, by kind. Draws may lead."""
        shares = special.expit(logits).clip(1e-12, 1 - 1e-12)
        good, bad, first = np.split(shares, [self.inspectors, 2 * self.inspectors], axis=-1)
        first = first.reshape(*first.shape[:-1], self.starts, self.last)
        ones = np.ones((*first.shape[:-1], 1))
        rest = np.concatenate([ones, np.cumprod(1 - first, axis=-1)], axis=-1)
        return good, bad * (1 - good), rest * np.concatenate([first, ones], axis=-1)

    def log_prior(self, logits: Floats) -> Floats:
        return special.log_expit(logits) @ self.shapes[:, 0] + special.log_expit(-logits) @ self.shapes[:, 1]

    def gradient(self, logits: Floats, readings: Floats, starts: Floats) -> Floats:
        """Of the log posterior, from the expected counts by inspector, truth and reading, and of first states."""
        shares, (good, bad, _) = special.expit(logits), self.chances(logits)
        slopes = readings / confusion(good, bad, self.last).clip(1e-300)
        right, better, worse = (np.diagonal(slopes, offset, 1, 2) for offset in (0, -1, 1))
        by_good, by_bad = (better - right[:, 1:]).sum(axis=1), (worse - right[:, :-1]).sum(axis=1)
        of_the_rest = bad / (1 - good)
        errors = (by_good - by_bad * of_the_rest) * good * (1 - good), by_bad * bad * (1 - of_the_rest)
        at_least = np.cumsum(starts[:, ::-1], axis=1)[:, :0:-1]
        first = starts[:, :-1].ravel() - at_least.ravel() * shares[2 * self.inspectors :]
        return np.concatenate([*errors, first]) + self.shapes[:, 0] - self.shapes.sum(axis=1) * shares


def confusion(good: Floats, bad: Floats, last: int) -> Floats:
    """The chance of each reading, along the last axis, for each true state. No reading lies off the scale."""
    wrong = good[..., None, None] * np.eye(last + 1, k=-1) + bad[..., None, None] * np.eye(last + 1, k=1)
    return wrong + np.eye(last + 1) * (1 - wrong.sum(axis=-1, keepdims=True))
