"""Units of chloride content, from a header or from the user."""

import re

from infrabayes.data.text import plain
from infrabayes.errors import InputError, listing

UNITS = ("kg/m3", "lb/yd3", "ppm", "% concrete", "% cement")
# Only to centre weak priors, where the true values are not given.
USUAL_DENSITY, USUAL_CEMENT = 2300.0, 350.0
_SPELLINGS = {
    "kg/m3": r"kg ?(/|per )? ?(m ?\^?-?3|cu\.? ?m)",
    "lb/yd3": r"lbs? ?(/|per )? ?(yd ?\^?3|cu\.? ?yd|cy)|\bpcy\b",
    "ppm": r"\bppm\b|mg ?/? ?kg",
    "% cement": r"(?=.*(%|\bpct\b|percent))(?=.*(cem|binder|セメント|zement))",
    "% concrete": r"(?=.*(%|\bpct\b|percent))(?=.*(concrete|\bconc\b|sample|コンクリート|beton))",
}


def unit_in(text: str) -> str | None:
    """One of `UNITS`, from text such as `Cl (% by mass of cement)` or `chloride_lb_yd3`."""
    words = plain(text).casefold().replace("_", " ")
    return next((unit for unit, pattern in _SPELLINGS.items() if re.search(pattern, words)), None)


def named_unit(text: str) -> str:
    if unit := unit_in(text):
        return unit
    raise InputError(f"{text!r} is no unit of chloride. Choose from: {listing(map(repr, UNITS))}.")


def chloride_unit(header: str, given: str | None, place: str) -> str:
    """The unit in the header, or the one given. They must not disagree."""
    stated, given = unit_in(header), None if given is None else named_unit(given)
    per_cent = re.search(r"%|pct|percent", plain(header).casefold())
    if given and ((stated and stated != given) or (per_cent and "%" not in given)):
        raise InputError(f"{place} says {stated or '%'}, and the unit was given as {given}. Correct one of them.")
    if unit := stated or given:
        return unit
    if per_cent:
        raise InputError(f"{place} is in per cent. Say of what: --unit '% concrete' or --unit '% cement'.")
    raise InputError(f"{place} has no unit. Put it in the header, or give it (--unit): {listing(map(repr, UNITS))}.")


def convert(value: float, unit: str, to: str, density: float | None, cement_content: float | None) -> float:
    """`density` and `cement_content` are in kg/m³. Each is asked for only if the conversion needs it."""
    by_mass = {"ppm": 1e-6, "% concrete": 1e-2}
    if unit == to:
        return value
    if {unit, to} == set(by_mass):
        return value * by_mass[unit] / by_mass[to]

    def in_kg(name: str) -> float:
        if name in by_mass and density:
            return by_mass[name] * density
        if name == "% cement" and cement_content:
            return cement_content / 100
        if name in ("kg/m3", "lb/yd3"):
            return 1.0 if name == "kg/m3" else 0.593276
        needed = "concrete's density (--density)" if name in by_mass else "cement content (--cement-content)"
        raise InputError(f"To convert {unit} to {to}, give the {needed} in kg/m3.")

    return value * in_kg(unit) / in_kg(to)
