"""Staged filling on soft clay: how many strength tests to buy, and which lifts and waits to choose."""

from infrabayes.models.staging.fit import StagingFit
from infrabayes.models.staging.model import StagingModel

__all__ = ["StagingFit", "StagingModel"]
