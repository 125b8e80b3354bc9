"""Samplers and priors. Nothing here knows of civil engineering."""
