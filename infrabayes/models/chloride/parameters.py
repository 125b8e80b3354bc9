"""Every parameter of a chloride model, with its prior."""

import math

from infrabayes.errors import InputError, choices
from infrabayes.inference.priors import Beta, LogNormal, Normal, Prior, Uniform
from infrabayes.mechanics import corrosion, diffusion
from infrabayes.models.chloride.settings import Site

type Parameters = dict[str, float | Prior]

STEEL = ("cover_error", "threshold_factor", "cracking_factor", "rate_factor")
BY_GROUP = ("surface", "diffusivity", "background", "ageing")
ERRORS = ("error_size", "front_error", "correlation_length", "skin_loss", "skin_depth")
PAPERS_THRESHOLD, USUAL_BAR, PAPERS_SKIN = 2.03, 16.0, 10.0
# exp(-distance / 130 mm) is 0.86 at 20 mm and 0.74 at 40 mm, as in equation 28.
PAPERS_LENGTH = 130.0
_AGEING = {None: Beta(0.35, 0.17), "portland": Beta(0.3, 0.12), "fly ash": Beta(0.6, 0.15), "slag": Beta(0.45, 0.2)}
_MAY_BE_ZERO = {"background", "ageing", "skin_loss", "front_error"}


def reference_age(site: Site) -> float:
    """The age, in years, at which a group's `diffusivity` is stated."""
    return diffusion.DAYS_28 if site.relation in ("fib", "life365") else 10.0


def nominal_diffusivity(site: Site) -> float:
    """In cm² a year, by the site's relation."""
    if site.relation == "fib":
        measured = (site.migration_coefficient or math.nan) * diffusion.M2_PER_SECOND
        return measured * diffusion.fib_temperature_factor(site.temperature)
    water_cement = site.water_cement or math.nan
    if site.relation == "life365":
        return diffusion.life365_diffusivity(water_cement, site.silica_fume)
    if site.relation == "jsce":
        return diffusion.jsce_diffusivity(water_cement, site.binder == "slag")
    return diffusion.paper_diffusivity(water_cement)


def cracking_formula(site: Site) -> str | float:
    return site.cracking or ("paper" if site.exposure else "florida")


def cracking_loss(site: Site, cover: float) -> float:
    """In mg/cm², at the nominal cover."""
    formula, bar = cracking_formula(site), site.bar_diameter or USUAL_BAR
    if formula == "florida":
        return corrosion.florida_cracking_loss(cover, bar, site.corroding_length)
    loss = corrosion.paper_cracking_loss(cover, bar, site.water_cement or 0) if formula == "paper" else float(formula)
    if loss <= 0:
        raise InputError("The paper's formula for cracking fails for this cover and bar. Use cracking = 'florida'.")
    return loss


def _steel(site: Site) -> Parameters:
    covers = list(site.cover.values()) if isinstance(site.cover, dict) else [site.cover or math.inf]
    scatter: dict[str | float, Prior] = {"paper": LogNormal(3.86, 0.352), "florida": LogNormal(1, 0.35)}
    return {
        "cover_error": Normal(8.5, 16.6) if site.exposure else Normal(0, min(8, 0.15 * min(covers))),
        "threshold_factor": Normal(1, 0.375) if site.exposure else LogNormal(1, 0.375),
        "cracking_factor": scatter.get(cracking_formula(site), 1.0),
        "rate_factor": LogNormal(1, 0.58),
    }


def _exposed(site: Site, per_kg: float) -> Parameters:
    return {
        "wind_factor": Normal(1, 0.0715),
        "salt_factor": LogNormal(1.06, 1.25),
        "diffusivity_factor": LogNormal(1.89, 1.84),
        "surface_factor": LogNormal(1.43, 1.08),
        "model_factor": LogNormal(1.24, 0.906),
        "background": 0.0,
        "error_size": 0.23 if site.errors == "lognormal" else per_kg,
        "correlation_length": PAPERS_LENGTH,
    }


def _surveyed(site: Site, per_kg: float) -> Parameters:
    nominal = nominal_diffusivity(site) if site.relation else None
    size = (0.05, 0.5) if site.errors == "lognormal" else (0.03 * per_kg, 3 * per_kg)
    return {
        "surface": LogNormal.between(0.7 * per_kg, 30 * per_kg),
        "diffusivity": LogNormal.between(*((nominal / 4, nominal * 4) if nominal else (0.02, 4))),
        "background": LogNormal.between(0.03 * per_kg, 1.2 * per_kg),
        "ageing": _AGEING[site.binder],
        "surface_spread": LogNormal.between(0.15, 0.9),
        "diffusivity_spread": LogNormal.between(0.2, 1.2),
        "skin_loss": LogNormal.between(0.03, 0.8),
        "skin_depth": LogNormal.between(2, 12),
        "error_size": LogNormal.between(*size),
        "front_error": LogNormal.between(0.1, 2),
        "correlation_length": LogNormal.between(3, 130),
    }


def parameters(site: Site, per_kg: float = 1.0) -> Parameters:
    """Concentrations are in the readings' unit, of which `per_kg` make 1 kg/m³."""
    defaults = (_exposed if site.exposure else _surveyed)(site, per_kg) | _steel(site)
    for name, prior in site.priors.items():
        if name not in defaults:
            which = "with" if site.exposure else "without"
            raise InputError(f"The model {which} an [exposure] has no parameter {name!r}. {choices(name, defaults)}")
        _check(name, prior)
    if site.background is not None:
        defaults["background"] = site.background
    if site.errors == "normal":
        defaults.pop("front_error", None)
    if site.correlation != "exponential":
        del defaults["correlation_length"]
    return {name: site.priors.get(name, default) for name, default in defaults.items()}


def _check(name: str, prior: float | Prior) -> None:
    if name == "cover_error":
        return
    if isinstance(prior, Normal):
        # Table 1 has a normal threshold that is negative 0.4% of the time. Elsewhere a logarithm is taken.
        reach = 2 if name == "threshold_factor" else 5
        low, high = prior.mean - reach * prior.sd, prior.mean + reach * prior.sd
    elif isinstance(prior, Uniform):
        low, high = prior.lower or 1e-300, prior.upper * (1 - 1e-12)
    else:
        low, high = (prior, prior) if isinstance(prior, float) else prior.interval()
    if low < 0 or (low == 0 and name not in _MAY_BE_ZERO):
        raise InputError(f"{name!r} must be positive, and {prior!r} is not. A lognormal prior always is.")
    if name == "ageing" and (high >= 1 or not isinstance(prior, float | Beta | Uniform)):
        raise InputError(f"'ageing' is below 1: a number, or a beta or uniform prior; not {prior!r}.")
    if name == "diffusivity" and high < 1e-4:
        raise InputError("'diffusivity' is in cm² a year, and 1e-12 m²/s is 0.316 of them. Convert it.")
