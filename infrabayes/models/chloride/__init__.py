"""From core profiles to the probability of corrosion."""

from infrabayes.models.chloride.fit import ChlorideFit
from infrabayes.models.chloride.model import ChlorideModel

__all__ = ["ChlorideFit", "ChlorideModel"]
