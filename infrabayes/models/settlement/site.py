"""The site file: layers, drains, vacuum and the shape of the fill."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from infrabayes.inference import priors
from infrabayes.inference.priors import Prior
from infrabayes.models.site_files import Section, number_or_prior


def _quantity(value: Any) -> float | Prior:
    if isinstance(prior := number_or_prior(value), float):
        if prior < 0:
            raise ValueError("must be finite and not negative")
        return prior
    if prior.interval()[0] <= 0 or (isinstance(prior, priors.Uniform) and prior.lower < 0):
        raise ValueError("has a prior that reaches below zero; use a lognormal one, as in { mean = 2.0, cov = 0.3 }")
    return prior


def _positive(value: Any) -> float | Prior:
    if (quantity := _quantity(value)) == 0:
        raise ValueError("must be more than zero")
    return quantity


_TO_JSON = PlainSerializer(priors.to_json)
Quantity = Annotated[Any, PlainValidator(_quantity), _TO_JSON]
Positive = Annotated[Any, PlainValidator(_positive), _TO_JSON]


class Part(Section):
    def quantities(self) -> Iterator[tuple[str, float | Prior]]:
        for name, field in type(self).model_fields.items():
            if _TO_JSON in field.metadata and getattr(self, name) is not None:
                yield name, getattr(self, name)


def named_quantities(parts: Mapping[str, Part | None]) -> dict[str, float | Prior]:
    return {f"{title}.{key}": value for title, part in parts.items() if part for key, value in part.quantities()}


class Layer(Part):
    name: str = Field("", pattern=r"^[^/]*$")
    thickness: Positive
    unit_weight: Positive
    cv: Positive
    ch: Positive = None
    mv: Positive = None
    void_ratio: Positive = None
    compression_index: Positive = None
    swelling_index: Quantity = None
    creep_index: Quantity = None
    ocr: Positive = None
    pop: Quantity = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        needed = [name for name in ("void_ratio", "compression_index", "swelling_index") if getattr(self, name) is None]
        if self.mv is None and needed:
            raise ValueError(f"needs {', '.join(needed)}; or else mv, for a linear layer")
        if self.mv is not None and (len(needed) < 3 or self.creep_index or self.ocr or self.pop):
            raise ValueError("has mv, which makes it linear, so it takes no void ratio, indices, ocr or pop")
        if (self.unit_weight if isinstance(self.unit_weight, float) else self.unit_weight.interval()[1]) < 5:
            raise ValueError("has a unit_weight lighter than any soil; give it in kN/m³")
        if self.ocr is not None and self.pop is not None:
            raise ValueError("has both ocr and pop; give one")
        swelling, compression = self.swelling_index, self.compression_index
        if isinstance(swelling, float) and isinstance(compression, float) and swelling >= compression:
            raise ValueError("has a swelling_index that is not below its compression_index")
        return self


class Fill(Part):
    unit_weight: Positive = 18.0
    crest_width: Positive = None
    slope_width: Quantity = 0.0
    sinks: bool = True
    time: tuple[float, ...] = ()
    height: tuple[Annotated[float, Field(ge=0)], ...] = ()

    @model_validator(mode="after")
    def _one_height_each(self) -> Self:
        if len(self.time) != len(self.height) or list(self.time) != sorted(self.time):
            raise ValueError("needs one height for each time, with the times in order")
        return self

    def history(self) -> pd.DataFrame:
        return pd.DataFrame({"time": self.time, "fill": self.height})


class Drains(Part):
    spacing: Positive
    depth: Positive
    pattern: Literal["triangular", "square"] = "triangular"
    diameter: Positive = 0.065
    smear_ratio: Positive = 1.0
    permeability_ratio: Positive = 1.0
    discharge: Positive = None
    installed: float | None = None

    @model_validator(mode="after")
    def _fits_its_cell(self) -> Self:
        sizes = [self.spacing, self.diameter, self.smear_ratio]
        if all(isinstance(size, float) for size in sizes) and not 1 <= sizes[2] < sizes[0] / sizes[1]:
            raise ValueError("needs a smear_ratio of 1 or more, and smear_ratio times diameter below the spacing, in m")
        return self


class Vacuum(Part):
    pressure: Positive
    start: float
    end: float

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("must end after it starts")
        return self


class Site(Part):
    """Units are m, kN and kPa, with cv and ch in m² a year, discharge in m³ a year, and times in days."""

    layer: tuple[Layer, ...] = Field(min_length=1, max_length=40)
    drainage: Literal["top", "both"]
    water_depth: Quantity = 0.0
    cells: int | None = Field(None, ge=2, le=200)
    fill: Fill = Fill()
    drains: Drains | None = None
    vacuum: Vacuum | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.vacuum and not self.drains:
            raise ValueError("has a vacuum, which needs [drains] to act through")
        if len({*self.layer_names(), "fill", "drains", "vacuum"}) < len(self.layer) + 3:
            raise ValueError("needs a name of its own for each layer, other than fill, drains and vacuum")
        return self

    def layer_names(self) -> list[str]:
        return [layer.name or f"layer{number}" for number, layer in enumerate(self.layer, 1)]

    def parameters(self) -> dict[str, float | Prior]:
        """Every number that may have a prior, by a name such as `clay.cv`."""
        sections = {
            **dict(zip(self.layer_names(), self.layer, strict=True)),
            "fill": self.fill,
            "drains": self.drains,
            "vacuum": self.vacuum,
        }
        return named_quantities(sections) | dict(self.quantities())

    def switches(self) -> list[float]:
        """The days on which drainage changes."""
        installed = [self.drains.installed] if self.drains and self.drains.installed is not None else []
        return installed + ([self.vacuum.start, self.vacuum.end] if self.vacuum else [])

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)
