"""The assumptions that section 5 of the paper varies, one at a time."""

from collections.abc import Iterator
from dataclasses import replace

from infrabayes.inference.priors import Prior, Uniform
from infrabayes.models.staging.design import Design

AS_GIVEN = "as given"


def _scaled(prior: float | Prior, factor: float) -> float | Prior:
    if isinstance(prior, float):
        return prior * factor
    return (
        Uniform(prior.lower * factor, prior.upper * factor)
        if isinstance(prior, Uniform)
        else replace(prior, mean=prior.mean * factor)
    )


def variants(design: Design, measured: float | None) -> Iterator[tuple[str, Design, float]]:
    """Each with its name, and the factor on the scatter. `measured` is the factor that the tests show."""
    scatter = design.ground.priors["scatter"]
    design, ground = design.changed("ground", scatter=scatter), design.ground
    yield AS_GIVEN, design, 1.0
    for factor in filter(None, (0.67, 1.5, measured)):
        yield f"scatter × {factor:.2g}", design.changed("ground", scatter=_scaled(scatter, factor)), factor
    for section, key, factors in (
        ("ground", "prior_mean", (0.9, 1.1)),
        ("ground", "prior_sd", (0.6, 1.5)),
        ("costs", "failure", (0.5, 2)),
        ("costs", "delay", (0.5, 2)),
        ("costs", "sample", (2,)),
        ("ground", "consolidated_share", (0.8,)),
    ):
        for factor in factors:
            value = factor * getattr(getattr(design, section), key)
            yield f"{key} × {factor:g}", design.changed(section, **{key: value}), 1.0
    # Where the other law's constant is not given, the two gain alike at the prior mean: equation 20.
    stress = ground.effective_stress or ground.prior_mean / (ground.strength_ratio or 1e-12)
    ratio = ground.prior_mean / stress if ground.strength_ratio is None else ground.strength_ratio
    law = "additive" if ground.gain == "proportional" else "proportional"
    yield f"{law} gain", design.changed("ground", gain=law, effective_stress=stress, strength_ratio=ratio), 1.0
