"""The site file of a finite-element analysis. Units are m, kN, kPa and days, but permeability is in m/s."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from infrabayes.inference.priors import Prior, median
from infrabayes.models.settlement.site import Fill, Part, Positive, Quantity, named_quantities
from infrabayes.models.site_files import Section

_OF_CLAY = ("lambda_index", "kappa_index", "void_ratio", "critical_ratio")
_MOST_ELEMENTS = 4000


class Stratum(Part):
    name: str = Field("", pattern=r"^[^/]*$")
    model: Literal["elastic", "cam-clay", "modified cam-clay"]
    thickness: float = Field(gt=0, le=200)
    rows: int | None = Field(None, ge=1, le=100)
    unit_weight: Positive
    permeability: Positive
    anisotropy: Positive = None
    permeability_index: Positive = None
    modulus: Positive = None
    poisson: Quantity = None
    plasticity_index: Positive = None
    lambda_index: Positive = None
    kappa_index: Positive = None
    void_ratio: Positive = None
    critical_ratio: Positive = None
    k0: Positive = None
    ocr: Positive = None
    pop: Quantity = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = {name: median(value) for name, value in self.quantities()}
        if self.model == "elastic":
            needed, foreign = (
                {"modulus", "poisson"},
                {*_OF_CLAY, "plasticity_index", "permeability_index", "ocr", "pop"},
            )
        else:
            needed, foreign = set() if self.plasticity_index else {*_OF_CLAY, "poisson"}, {"modulus"}
        if missing := sorted(needed - set(given)):
            raise ValueError(f"needs {', '.join(missing)}" + "; or else plasticity_index" * (self.model != "elastic"))
        if extra := sorted(foreign & set(given)):
            raise ValueError(f"is {self.model}, so it takes no {', '.join(extra)}")
        for name, low, high, unit in (
            ("unit_weight", 9.9, 30, " kN/m³"),
            ("permeability", 1e-14, 1, " m/s"),
            ("modulus", 50, 1e8, " kPa"),
            ("poisson", 0, 0.49, ""),
            ("plasticity_index", 6, 300, "%"),
            ("critical_ratio", 0.3, 2.5, ", since it is M and not an angle"),
            ("ocr", 1, 50, ""),
        ):
            if not low <= given.get(name, low) <= high:
                raise ValueError(f"has a {name} of {given[name]:g}; it is from {low:g} to {high:g}{unit}")
        if given.get("kappa_index", 0) >= given.get("lambda_index", float("inf")):
            raise ValueError("has a kappa_index that is not below its lambda_index")
        return self


class Grid(Section):
    """Half of the ground, from the centre line. `plate` is the plate's distance from it, or each one's by name."""

    width: float | None = Field(None, gt=0)
    columns: int = Field(20, ge=1, le=200)
    rows: int = Field(10, ge=1, le=100)
    steps: int = Field(1, ge=1, le=16)
    plate: Annotated[float, Field(ge=0)] | dict[str, Annotated[float, Field(ge=0)]] = 0.0


class Instrument(Section):
    kind: Literal["settlement", "lateral", "pore pressure"]
    x: float = Field(0.0, ge=0)
    depth: float = Field(0.0, ge=0)
    noise: float = Field(gt=0)
    time: tuple[float, ...] = Field(min_length=1)
    reading: tuple[float, ...]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.time) != len(self.reading):
            raise ValueError("needs one reading for each time")
        if self.kind != "pore pressure" and max(map(abs, self.reading)) > 15:
            raise ValueError("has readings and noise in m, not mm or cm")
        return self


class ElementSite(Part):
    layer: tuple[Stratum, ...] = Field(min_length=1, max_length=40)
    drainage: Literal["top", "both"]
    water_depth: Quantity = 0.0
    fill: Fill = Fill()
    mesh: Grid
    instrument: tuple[Instrument, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({*self.layer_names(), "fill"}) <= len(self.layer):
            raise ValueError("needs a name of its own for each layer, other than fill")
        if not isinstance(self.fill.crest_width, float | None) or not isinstance(self.fill.slope_width, float):
            raise ValueError("has a mesh, so the fill's crest_width and slope_width are numbers and not priors")
        if self.fill.crest_width and self.width <= self.toe:
            raise ValueError(f"has a [mesh] width that ends under the fill, whose toe is at {self.toe:g} m")
        if self.fill.crest_width and self.mesh.columns < 4:
            raise ValueError("needs four [mesh] columns or more under an embankment")
        if self.mesh.columns * sum(self.rows) > _MOST_ELEMENTS:
            raise ValueError(f"has more than {_MOST_ELEMENTS:,} elements; take fewer columns or rows")
        plates = self.mesh.plate.values() if isinstance(self.mesh.plate, dict) else [self.mesh.plate]
        for x, depth in [*((x, 0.0) for x in plates), *((one.x, one.depth) for one in self.instrument)]:
            if x > self.width or depth > self.depth:
                raise ValueError(f"has a plate or instrument at x = {x:g}, depth = {depth:g}, outside the mesh")
        return self

    @property
    def depth(self) -> float:
        return sum(layer.thickness for layer in self.layer)

    @property
    def toe(self) -> float:
        return (self.fill.crest_width or 0) / 2 + self.fill.slope_width

    @property
    def width(self) -> float:
        return self.mesh.width or self.toe + 3 * self.depth

    @property
    def rows(self) -> list[int]:
        return [layer.rows or max(2, round(self.mesh.rows * layer.thickness / self.depth)) for layer in self.layer]

    def layer_names(self) -> list[str]:
        return [layer.name or f"layer{number}" for number, layer in enumerate(self.layer, 1)]

    def parameters(self) -> dict[str, float | Prior]:
        parts: dict[str, Any] = dict(zip(self.layer_names(), self.layer, strict=True))
        return named_quantities(parts | {"fill": self.fill}) | dict(self.quantities())

    def switches(self) -> list[float]:
        """Its drainage never changes."""
        return []

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)
