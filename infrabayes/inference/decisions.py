"""The Bayes decision rule over an ordered range of outcomes, where there are too many actions to list."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from infrabayes.inference.nuts import Floats

_FIRST_LOOKS = 17


@dataclass(frozen=True)
class Rule[Action]:
    """For each outcome, the best action and its expected loss."""

    actions: list[Action]
    losses: Floats


def best_rule[Action](
    known: Iterable[Action],
    losses: Callable[[Action], Floats],
    improve: Callable[[int, float], Action | None],
    tolerance: float,
) -> Rule[Action]:
    """`losses` gives an action's expected loss under every outcome. `improve` gives the best action for one outcome,
    if its loss is below a cutoff. It is asked at a few outcomes, and then on both sides of each point where the rule
    changes its action, until no action is better by the relative `tolerance`.
    """
    actions = list(dict.fromkeys(known))
    least = losses(actions[0])
    choice, searched = np.zeros(len(least), int), set[int]()

    def consider(number: int) -> Floats:
        own = losses(actions[number])
        choice[own < least * (1 - tolerance / 2)] = number
        return np.where(choice == number, own, least)

    for number in range(1, len(actions)):
        least = consider(number)
    wanted = set(np.linspace(0, len(least) - 1, _FIRST_LOOKS).round().astype(int).tolist())
    while wanted := wanted - searched:
        for outcome in sorted(wanted):
            better = improve(outcome, least[outcome] * (1 - tolerance))
            if better is not None and better not in actions:
                actions.append(better)
                least = consider(len(actions) - 1)
        searched |= wanted
        changes = np.flatnonzero(np.diff(choice))
        wanted = set(np.r_[changes, changes + 1].tolist())
    return Rule([actions[number] for number in choice], least)
