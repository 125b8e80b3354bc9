"""Settlement forecasts that update with each plate reading, after Shuku and Yoshida."""

from infrabayes.models.settlement.analyses import Analyses
from infrabayes.models.settlement.fit import SettlementFit
from infrabayes.models.settlement.model import SettlementModel

__all__ = ["Analyses", "SettlementFit", "SettlementModel"]
