"""A surrogate of any solver's fields, by mode decomposition and regression on the inputs."""

from infrabayes.models.surrogate.fit import SurrogateFit
from infrabayes.models.surrogate.inputs import Inputs
from infrabayes.models.surrogate.model import SurrogateModel

__all__ = ["Inputs", "SurrogateFit", "SurrogateModel"]
