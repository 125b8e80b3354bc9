"""The site file: layers, drains, vacuum and the shape of the fill."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, ValidationError, model_validator

from infrabayes.data.cells import read_bytes
from infrabayes.data.text import decode
from infrabayes.errors import InputError, choices
from infrabayes.inference import priors
from infrabayes.inference.priors import Prior


def _quantity(value: Any) -> float | Prior:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not 0 <= value < float("inf"):
            raise ValueError("must be finite and not negative")
        return float(value)
    prior = priors.from_json(value) if isinstance(value, Mapping) else value
    if not isinstance(prior, priors.Normal | priors.LogNormal | priors.Gamma | priors.Uniform):
        raise ValueError("must be a number, or a prior such as { mean = 2.0, cov = 0.3 }")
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


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        given = {str(key).strip().casefold(): value for key, value in given.items()}
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"has no key {key!r}. {choices(key, cls.model_fields)}")
        return given

    def quantities(self) -> Iterator[tuple[str, float | Prior]]:
        for name, field in type(self).model_fields.items():
            if _TO_JSON in field.metadata and getattr(self, name) is not None:
                yield name, getattr(self, name)


class Layer(_Section):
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


class Fill(_Section):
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


class Drains(_Section):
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


class Vacuum(_Section):
    pressure: Positive
    start: float
    end: float

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("must end after it starts")
        return self


class Site(_Section):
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
        named = {
            f"{title}.{key}": value for title, part in sections.items() if part for key, value in part.quantities()
        }
        return named | dict(self.quantities())

    def switches(self) -> list[float]:
        """The days on which drainage changes."""
        installed = [self.drains.installed] if self.drains and self.drains.installed is not None else []
        return installed + ([self.vacuum.start, self.vacuum.end] if self.vacuum else [])

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)


type SiteSource = Site | Mapping[str, Any] | str | os.PathLike[str]


def read_site(source: SiteSource) -> Site:
    """From a TOML file, or a dictionary of the same shape."""
    name, content = "The site", source
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        try:
            content = tomllib.loads(decode(read_bytes(Path(source)), name)[0])
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{name} is not valid TOML: {error}. Decimals take a point, and text takes quotes."
            ) from None
    try:
        return Site.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        place = " ".join(str(part + 1) if isinstance(part, int) else part for part in fault["loc"])
        reason = "is missing; add it" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
        raise InputError(f"{name}{f', {place}' if place else ''}: {reason.rstrip('.')}.") from None
