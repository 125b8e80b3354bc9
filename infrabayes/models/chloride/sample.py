"""The readings and ratings that a model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit, copy_of, set_aside
from infrabayes.data.concentrations import USUAL_CEMENT, USUAL_DENSITY, convert
from infrabayes.data.cores import CORE, Cores
from infrabayes.data.names import folded
from infrabayes.errors import InputError, choices, counted, listing
from infrabayes.models.chloride import parameters
from infrabayes.models.chloride.parameters import PAPERS_SKIN, PAPERS_THRESHOLD, Parameters
from infrabayes.models.chloride.settings import Site

type Ratings = Mapping[float | tuple[str, float], str]


@dataclass(frozen=True, eq=False)
class Sample:
    """`readings` run core by core, oldest first, and down each; their `unit` is a row of `units`, the fitted cores.

    Concentrations are in the cores' unit, of which `per_kg` make 1 kg/m³.
    """

    site: Site
    cores: Cores
    ratings: pd.DataFrame
    readings: pd.DataFrame
    units: pd.DataFrame
    groups: list[str]
    parameters: Parameters
    per_kg: float
    audit: Audit

    @cached_property
    def by_core(self) -> list[pd.DataFrame]:
        return [rows for _, rows in self.readings.groupby("unit")]

    @cached_property
    def depths(self) -> np.ndarray:
        """Those to which the rows of a given correlation matrix belong."""
        return np.unique(np.r_[self.readings.depth, self.cores.rows.depth[self.cores.rows.chloride.isna()]])

    @property
    def threshold(self) -> float:
        """The nominal one."""
        site, unit = self.site, self.cores.unit
        try:
            value, given = (site.threshold, site.threshold_unit) if site.threshold else (PAPERS_THRESHOLD, "kg/m3")
            return convert(value, given or unit, unit, site.density, site.cement_content)
        except InputError as error:
            raise InputError(f"{error} Or give the threshold in {unit} (--threshold).") from None

    def cover(self, group: str) -> float:
        if self.site.cover is None:
            raise InputError("Limit states need the cover in mm: ChlorideModel(cover=50), or --cover.")
        if not isinstance(self.site.cover, dict):
            return float(self.site.cover)
        covers = {folded(name): cover for name, cover in self.site.cover.items()}
        if folded(group) not in covers:
            raise InputError(f"The table of covers has no group {group!r}. It has: {listing(self.site.cover)}.")
        return float(covers[folded(group)])

    def age(self, group: str) -> float:
        """When the group was last looked at."""
        rows = pd.concat([self.readings[["group", "age"]], self.ratings[["group", "age"]]])
        rows = rows if (rows.group == group).any() else self.cores.rows
        return float(rows.age[rows.group == group].max())


def prepare(site: Site, cores: Cores, ratings: pd.DataFrame) -> Sample:
    audit, groups = copy_of(cores.audit), list(cores.rows.group.unique())
    if site.exposure and len(groups) > 1:
        raise InputError(
            f"An [exposure] describes one structure, and these cores are of several groups: {listing(groups)}. "
            "Fit each on its own, or leave the exposure out."
        )
    usual = (None, None) if site.exposure else (USUAL_DENSITY, USUAL_CEMENT)
    per_kg = convert(1.0, "kg/m3", cores.unit, site.density or usual[0], site.cement_content or usual[1])

    readings = cores.rows.dropna(subset="chloride")
    skin = site.skin if site.skin is not None else PAPERS_SKIN if site.exposure else 0
    shallow = readings[readings.depth < skin]
    set_aside(audit, shallow.assign(asset=shallow.core), "reading", f"in the skin, above {skin:g} mm")
    if (readings := readings.drop(shallow.index)).empty:
        raise InputError(f"Every reading lies in the skin, above {skin:g} mm. Make it thinner (--skin).")
    readings = readings.assign(unit=readings.groupby(CORE, sort=False).ngroup())
    readings = readings.sort_values(["age", "unit", "depth"], ignore_index=True)
    readings["unit"] = pd.factorize(readings.unit)[0]
    units = readings.drop_duplicates("unit")[CORE].reset_index(drop=True)
    units["label"] = units.core.mask(
        units.core.duplicated(keep=False), units.group + ": " + units.core + units.age.map(" at {:g}".format)
    )

    sample = Sample(site, cores, ratings, readings, units, groups, parameters.parameters(site, per_kg), per_kg, audit)
    if site.matrix is not None and len(site.matrix) != len(sample.depths):
        raise InputError(
            f"The correlation matrix is for {counted(len(site.matrix), 'depth')}, and the cores have "
            f"{len(sample.depths)}: {listing(sample.depths)} mm. For any slicing use correlation = 'exponential'."
        )
    if site.cover is not None or len(ratings):
        for group in groups:
            parameters.cracking_loss(site, sample.cover(group))
        if not 0.1 <= sample.threshold / per_kg <= 20:
            raise InputError(
                f"A threshold of {sample.threshold:g} {cores.unit} is about {sample.threshold / per_kg:.2g} kg/m3, "
                "which cannot be meant. Give its unit (--threshold-unit)."
            )
    return sample


def read_ratings(ratings: Ratings | None, site: Site, groups: list[str]) -> pd.DataFrame:
    """As a table of `group, age, rating`."""
    rows: list[tuple[str, float, str]] = []
    if not isinstance(ratings := ratings or {}, Mapping):
        raise InputError("Ratings are given by age, as in {30: 'no cracks'}, or by (group, age).")
    for key, rating in ratings.items():
        if not isinstance(key, tuple) and len(groups) > 1:
            raise InputError(f"Say which group was rated {rating!r}: ('A', 30) in Python, or --rating 'A:30={rating}'.")
        group, age = key if isinstance(key, tuple) else (groups[0], key)
        if str(group) not in groups:
            raise InputError(f"A rating is for {group!r}, which is no group. {choices(str(group), groups)}")
        if not isinstance(age, Real) or not 0 < float(age) <= 200:
            raise InputError(f"A rating's age is a number of years, not {age!r}.")
        if not any(site.rating_table.get(str(rating), ())):
            known = choices(str(rating), site.rating_table)
            raise InputError(f"The rating_table gives no probability for {rating!r}. {known}")
        rows.append((str(group), float(age), str(rating)))
    table = pd.DataFrame(rows, columns=["group", "age", "rating"])
    return table.astype({"group": str, "age": float, "rating": str}).sort_values("age", ignore_index=True)
