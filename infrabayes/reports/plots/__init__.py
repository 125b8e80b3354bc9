"""Each plot takes a fit and an optional `ax`, and returns the Matplotlib Axes."""

from infrabayes.reports.plots.chloride import (
    chloride_importance,
    chloride_profiles,
    chloride_reliability,
    error_cases,
    replicate_correlation,
    replicate_scatter,
)
from infrabayes.reports.plots.deterioration import (
    backtest_calibration,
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
from infrabayes.reports.plots.staging import stability_chart, staging_plan, staging_risk, staging_strengths
from infrabayes.reports.plots.surrogate import (
    mode_histories,
    mode_shape,
    surrogate_exceedance,
    surrogate_field,
    surrogate_history,
    wall_displacement,
)

__all__ = [
    "backtest_calibration",
    "chloride_importance",
    "chloride_profiles",
    "chloride_reliability",
    "deterioration_curves",
    "error_cases",
    "group_benchmark",
    "group_ranking",
    "mode_histories",
    "mode_shape",
    "repair_effects",
    "replicate_correlation",
    "replicate_scatter",
    "settlement_backtest",
    "settlement_forecast",
    "settlement_history",
    "settlement_parameters",
    "stability_chart",
    "staging_plan",
    "staging_risk",
    "staging_strengths",
    "state_shares",
    "surrogate_exceedance",
    "surrogate_field",
    "surrogate_history",
    "transition_counts",
    "wall_displacement",
]
