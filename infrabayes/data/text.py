"""Bytes to text, and text to the form in which it is compared."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from infrabayes.errors import InputError

_MISSING = {"", "-", "--", "–", "—", "―", "ー", "?", ".", "na", "n/a", "n.a.", "#n/a", "nan", "null", "不明"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = re.compile(r"[À-ÿŠšŒœŽž‘’“”–—…•€£§°±²³µ·´«»¼½¾©®ºª\xa0]")
_GARBLED = re.compile(r"[\xa1-\xff]{4,}|(?:[\uff61-\uff9f]+[\u4e00-\u9fff\ue000-\uf8ff]+){3,}")
_JAPANESE_WORD = re.compile(r"[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}")


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    guessed, encoding = encoding is None, encoding or _encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16, cp932 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{source}, row {line}: this is not {encoding} text. "
            "Save the table as UTF-8 CSV or xlsx, or name its encoding (--encoding)."
        ) from None
    if guessed and encoding in ("cp932", "cp1252") and (garbled := _GARBLED.search(text)):
        raise InputError(
            f"{source} is in none of UTF-8, UTF-16, Shift-JIS and Windows-1252: it would read {garbled[0]!r}. "
            "Save it as UTF-8 CSV or xlsx, or name its encoding (--encoding)."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if text.count("\0") > len(text) / 100:
        raise InputError(f"{source} is not a text table. Save it as CSV, TSV or xlsx.")
    return text.replace("\0", " "), encoding


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if abs(even - odd) > len(data[:4000]) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    # A few broken bytes in a UTF-8 file must be reported, not turned into another alphabet.
    lenient = data.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    if broken == 0 or len(lenient) - len(lenient.encode("ascii", "ignore")) > 10 * broken:
        return "utf-8"
    return _legacy_encoding(b"\n".join([line for line in data.split(b"\n") if not line.isascii()][:2000]))


def _legacy_encoding(sample: bytes) -> str:
    """Shift-JIS or Windows-1252.

    Most Western accents are also valid Shift-JIS, and statistical detectors err on tables, where the only such
    bytes may be a grade or one name.
    """
    japanese = sample.decode("cp932", "replace")
    if japanese.count("\ufffd") > len(_JAPANESE_WORD.findall(japanese)) / 10:
        return "cp1252"
    accents = [letter for letter in sample.decode("cp1252", "replace") if not letter.isascii()]
    western = sum(bool(_WESTERN.match(letter)) for letter in accents) > 0.9 * len(accents)
    # Accented letters can only pass for rare kanji, whose first byte is high.
    words = [word for word in _JAPANESE_WORD.findall(japanese) if max(word.encode("cp932")[::2]) < 0xE0]
    return "cp1252" if western and not words else "cp932"


def plain(text: str) -> str:
    """Full-width letters and digits, and Roman numeral signs, as ASCII; runs of spaces as one."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u200b", "").split())


def name_key(name: str) -> str:
    """A header without what people vary freely: case, width, spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", plain(name).casefold())


def split_unit(header: str) -> tuple[str, str | None]:
    """`Interval (months)` as its name and its unit."""
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]", plain(header))
    return (match[1], match[2].strip()) if match else (header, None)


def is_missing(text: str) -> bool:
    return plain(text).casefold() in _MISSING


def each(cells: pd.Series, function: Callable[[str], Any], dtype: Any = object) -> pd.Series:
    """Apply a function once to each distinct cell."""
    codes, distinct = pd.factorize(cells.fillna(""))
    return pd.Series(np.array([function(cell) for cell in distinct], dtype=dtype)[codes], index=cells.index)


def unify(names: pd.Series, key: Callable[[str], str] = plain) -> pd.Series:
    """Give names that share a key one spelling: the commonest."""
    counts = names.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    spelling: dict[str, str] = {}
    for name in counts.index:
        spelling.setdefault(key(name), name)
    return each(names, lambda name: spelling.get(key(name), name)).astype(str)
