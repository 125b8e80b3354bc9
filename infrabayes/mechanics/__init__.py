"""Physics as small array functions. Nothing here knows of PyMC, pandas or files."""
