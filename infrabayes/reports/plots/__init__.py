"""Each plot takes a fit and an optional `ax`, and returns the Matplotlib Axes."""

from infrabayes.reports.plots.deterioration import (
    deterioration_curves,
    group_benchmark,
    group_ranking,
    repair_effects,
    state_shares,
    transition_counts,
)
from infrabayes.reports.plots.settlement import (
    settlement_backtest,
    settlement_forecast,
    settlement_history,
    settlement_parameters,
)

__all__ = [
    "deterioration_curves",
    "group_benchmark",
    "group_ranking",
    "repair_effects",
    "settlement_backtest",
    "settlement_forecast",
    "settlement_history",
    "settlement_parameters",
    "state_shares",
    "transition_counts",
]
