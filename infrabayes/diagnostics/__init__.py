"""Checks that work on any ArviZ DataTree."""

from infrabayes.diagnostics.convergence import check
from infrabayes.diagnostics.particles import monte_carlo_error
from infrabayes.diagnostics.spectral import geweke

__all__ = ["check", "geweke", "monte_carlo_error"]
