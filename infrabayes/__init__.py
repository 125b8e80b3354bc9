"""A civil engineer's measurements, turned into probabilities and decisions.

The names in `__all__` are the public interface. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from infrabayes._version import __version__
from infrabayes.errors import InfrabayesWarning, InputError

if TYPE_CHECKING:
    from infrabayes import diagnostics
    from infrabayes.data import examples
    from infrabayes.data.boreholes import Boreholes, read_boreholes
    from infrabayes.data.cores import Cores, read_cores
    from infrabayes.data.inspections import Inspections
    from infrabayes.data.plates import Plates, read_plates
    from infrabayes.data.reading import read_inspections
    from infrabayes.data.runs import Runs, read_runs
    from infrabayes.data.strengths import Strengths, read_strengths
    from infrabayes.inference.priors import Beta, Gamma, LogNormal, Normal, Uniform
    from infrabayes.inference.smc.external import black_box
    from infrabayes.inference.smc.sampler import SMC
    from infrabayes.models.chloride import ChlorideFit, ChlorideModel
    from infrabayes.models.deterioration import DeteriorationFit, DeteriorationModel
    from infrabayes.models.loading import load
    from infrabayes.models.settlement import Analyses, SettlementFit, SettlementModel
    from infrabayes.models.staging import StagingFit, StagingModel
    from infrabayes.models.surrogate import Inputs, SurrogateFit, SurrogateModel
    from infrabayes.reports import plots
    from infrabayes.reports.comparison import compare
    from infrabayes.reports.writing import report

_MODULES = {"diagnostics": "diagnostics", "examples": "data.examples", "plots": "reports.plots"}
_HOMES = {
    "Analyses": "models.settlement",
    "Beta": "inference.priors",
    "Boreholes": "data.boreholes",
    "ChlorideFit": "models.chloride",
    "ChlorideModel": "models.chloride",
    "Cores": "data.cores",
    "DeteriorationFit": "models.deterioration",
    "DeteriorationModel": "models.deterioration",
    "Gamma": "inference.priors",
    "Inputs": "models.surrogate",
    "Inspections": "data.inspections",
    "LogNormal": "inference.priors",
    "Normal": "inference.priors",
    "Plates": "data.plates",
    "Runs": "data.runs",
    "SMC": "inference.smc.sampler",
    "SettlementFit": "models.settlement",
    "SettlementModel": "models.settlement",
    "StagingFit": "models.staging",
    "StagingModel": "models.staging",
    "Strengths": "data.strengths",
    "SurrogateFit": "models.surrogate",
    "SurrogateModel": "models.surrogate",
    "Uniform": "inference.priors",
    "black_box": "inference.smc.external",
    "compare": "reports.comparison",
    "load": "models.loading",
    "read_boreholes": "data.boreholes",
    "read_cores": "data.cores",
    "read_inspections": "data.reading",
    "read_plates": "data.plates",
    "read_runs": "data.runs",
    "read_strengths": "data.strengths",
    "report": "reports.writing",
}
__all__ = [
    "SMC",
    "Analyses",
    "Beta",
    "Boreholes",
    "ChlorideFit",
    "ChlorideModel",
    "Cores",
    "DeteriorationFit",
    "DeteriorationModel",
    "Gamma",
    "InfrabayesWarning",
    "InputError",
    "Inputs",
    "Inspections",
    "LogNormal",
    "Normal",
    "Plates",
    "Runs",
    "SettlementFit",
    "SettlementModel",
    "StagingFit",
    "StagingModel",
    "Strengths",
    "SurrogateFit",
    "SurrogateModel",
    "Uniform",
    "__version__",
    "black_box",
    "compare",
    "diagnostics",
    "examples",
    "load",
    "plots",
    "read_boreholes",
    "read_cores",
    "read_inspections",
    "read_plates",
    "read_runs",
    "read_strengths",
    "report",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"infrabayes.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"infrabayes.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'infrabayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
