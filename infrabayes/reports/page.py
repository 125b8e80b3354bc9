"""The self-contained HTML page that every report is poured into."""

import base64
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import jinja2
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infrabayes._version import __version__
from infrabayes.data.audit import Audit
from infrabayes.errors import listing


@dataclass(frozen=True)
class Picture:
    png: str
    caption: str


@dataclass(frozen=True)
class Grid:
    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    caption: str
    folded: bool


@dataclass(frozen=True)
class Listing:
    text: str


type Block = str | Picture | Grid | Listing


@dataclass(frozen=True)
class Page:
    """A failure to converge comes first, then the `answer` in plain words, the `warnings` and the `sections`."""

    title: str
    subtitle: str
    answer: Sequence[str]
    warnings: Sequence[str] = ()
    converged: bool = True
    sections: Mapping[str, Sequence[Block]] = field(default_factory=dict)
    links: Mapping[str, str] = field(default_factory=dict)

    @property
    def failure(self) -> str:
        return "" if self.converged else "This fit has not converged, so do not rely on its numbers. See the checks."

    def html(self) -> str:
        loader = jinja2.PackageLoader("infrabayes.reports")
        environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
        return environment.get_template("page.html").render(page=self, version=__version__)


def number(value: float, digits: int = 3) -> str:
    """Rounded to a few significant digits, with whole numbers in full."""
    if not math.isfinite(value):
        return "–"
    if value != 0 and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    places = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(places, 0)}f}"


def probability(value: float) -> str:
    """Draws cannot show a certainty."""
    return "–" if math.isnan(value) else "< 1%" if value < 0.005 else "> 99%" if value >= 0.995 else f"{value:.0%}"


def small_probability(value: float, least: float) -> str:
    """For a probability that is known far into the tail: `12%`, `0.35%`, `2.1e-05`, or below the `least` resolved."""
    if value <= least:
        return f"< {least:.0e}"
    return f"{value:.1e}" if value < 1e-4 else f"{100 * value:.2g}%" if value < 0.1 else probability(value)


def ranges(table: pd.DataFrame, centre: str, lower: str = "lower", upper: str = "upper") -> list[str]:
    """`26.9 (25.1 to 28.9)` for each row."""
    rows = table[[centre, lower, upper]].to_numpy(float)
    return ["–" if math.isnan(mid) else f"{number(mid)} ({number(low)} to {number(high)})" for mid, low, high in rows]


def picture(plot: Callable[[Axes], object], caption: str, height: float = 4.2) -> Picture:
    """As a bitmap, so that the page needs no fonts and stays small with thousands of points."""
    figure, buffer = Figure(figsize=(8, height), layout="constrained"), io.BytesIO()
    plot(figure.add_subplot())
    figure.savefig(buffer, format="png", dpi=170, metadata={"Software": None})
    return Picture(base64.b64encode(buffer.getvalue()).decode(), caption)


def grid(columns: Mapping[str, object], caption: str = "", folded: bool = False) -> Grid:
    def cell(value: object) -> str:
        return "–" if pd.isna(value) else number(value) if isinstance(value, float) else str(value)

    cells = [[cell(value) for value in pd.Series(column, dtype=object)] for column in columns.values()]
    numeric = [index > 0 and all(text[:1] in "-–<>0123456789" and len(text) < 40 for text in column) and any(column)
               for index, column in enumerate(cells)]  # fmt: skip
    return Grid(list(columns), [list(row) for row in zip(*cells, strict=True)], numeric, caption, folded)


def audit_blocks(audit: Audit, subject: str, most: int = 50) -> list[Block]:
    counts = audit.counts()
    if counts.empty:
        return ["Nothing was set aside.", *audit.notes]
    shown = audit.entries.groupby(["kind", "reason"], sort=False).head(most)
    return [
        grid({"Set aside": counts.kind, "Why": counts.reason, "Count": [f"{count:,}" for count in counts["count"]]}),
        *audit.notes,
        grid(
            {"Why": shown.reason, "File": shown.source, "Row": shown.row, subject: shown.asset, "Detail": shown.detail},
            f"Where they stand in the input (at most {most} for each reason; audit.csv and fit.audit have all)",
            folded=True,
        ),
    ]


def check_blocks(checks: pd.DataFrame) -> list[Block]:
    def exact(value: float) -> str:
        return f"{value:,.0f}" if value >= 50 or value.is_integer() else f"{value:.3f}"

    remedies = checks[checks.verdict != "pass"].drop_duplicates("remedy")
    table = {
        "Check": checks.statistic,
        "Worst element": checks.parameter,
        "Value": checks.value.map(exact),
        "Limit": checks.threshold.map(exact),
        "Verdict": checks.verdict,
    }
    return [grid(table), *(f"{row.statistic}: {row.remedy}" for row in remedies.itertuples())]


def criticism_blocks(predictive: pd.DataFrame, sensitivity: pd.DataFrame, most: int = 60) -> list[Block]:
    def named(table: pd.DataFrame, column: str) -> pd.Series:
        return table.plate + ": " + table[column] if "plate" in table and table.plate.nunique() > 1 else table[column]

    def spans(prefix: str) -> list[str]:
        rows = shown[[f"{prefix}lower", f"{prefix}upper", f"{prefix}p_value"]].to_numpy(float)
        return ["–" if math.isnan(p) else f"{number(a)} to {number(b)}{' *' * bool(p < 0.02)}" for a, b, p in rows]

    blocks: list[Block] = []
    if len(shown := predictive.head(most)):
        table = {"Statistic": named(shown, "statistic"), "Observed": shown.observed.astype(float)}
        caption = "Could the model have made these data? Ranges are 90%, and * marks an observation far outside"
        blocks.append(grid(table | {"From the posterior": spans(""), "From the prior": spans("prior_")}, caption))
    rows, flat = sensitivity.head(most), sensitivity.prior_share.isna().all()
    table = {"Answer": named(rows, "quantity"), "Estimate": ranges(rows, "median")}
    table |= (
        {}
        if flat
        else {"Precision from the prior": (rows.prior_share * 10).round().map("{:.0f}0%".format).replace("00%", "0%")}
    )
    table[f"Shift {'under another regression' if flat else 'if the prior counts twice'}, sd"] = (
        rows["shift"].round(1) + 0
    ).map("{:.1f}".format)
    blocks.append(grid(table, "How much the answer depends on the prior"))
    if len(leaning := named(sensitivity, "quantity")[sensitivity.rests_on_prior]):
        blocks.append(f"These rest largely on what was assumed, so check that it suits the case: {listing(leaning)}.")
    return blocks
