"""Each plot takes a fit and an optional `ax`, and returns the Matplotlib Axes."""

from infrabayes.reports.plots.deterioration import (
    deterioration_curves,
    group_benchmark,
    group_ranking,
    repair_effects,
    state_shares,
    transition_counts,
)

__all__ = [
    "deterioration_curves",
    "group_benchmark",
    "group_ranking",
    "repair_effects",
    "state_shares",
    "transition_counts",
]
