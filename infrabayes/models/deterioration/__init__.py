"""The mixed Markov hazard model of Kaito, Kobayashi and Fukuda."""

from infrabayes.models.deterioration.fit import DeteriorationFit
from infrabayes.models.deterioration.model import DeteriorationModel

__all__ = ["DeteriorationFit", "DeteriorationModel"]
