"""Each plot takes a fit and an optional `ax`, and returns the Matplotlib Axes."""

from infrabayes.reports.plots.deterioration import (
    benchmark,
    deterioration_curves,
    ranking,
    repair_effects,
    state_shares,
    transition_counts,
)

__all__ = ["benchmark", "deterioration_curves", "ranking", "repair_effects", "state_shares", "transition_counts"]
