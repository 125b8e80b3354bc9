"""Settings files: TOML, or a dictionary of the same shape, checked by Pydantic."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from infrabayes.data.cells import read_bytes
from infrabayes.data.limits import MOST_SETTINGS_BYTES
from infrabayes.data.text import decode, name_key
from infrabayes.errors import InputError, choices
from infrabayes.inference import priors
from infrabayes.inference.priors import Prior

type SettingsSource = Mapping[str, Any] | str | os.PathLike[str]

_TYPESET = str.maketrans("“”‘’−", "\"\"''-", "\u200b")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        given = {str(key).strip().casefold(): value for key, value in given.items()}
        for key, value in given.items():
            if key not in cls.model_fields:
                raise ValueError(f"has no key {key!r}. {choices(key, cls.model_fields)}")
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"has {key} = {str(value).lower()}, which takes no true or false")
            if isinstance(value, str):
                words = _words(cls.model_fields[key].annotation)
                given[key] = next((word for word in words if name_key(word) == name_key(value)), value)
        return given


def _words(annotation: Any) -> list[str]:
    """Those that a key may take, if it is a choice."""
    parts = get_args(getattr(annotation, "__value__", annotation))
    return [word for part in parts for word in ([part] if isinstance(part, str) else _words(part))]


def number_or_prior(value: Any) -> float | Prior:
    if isinstance(value, Real) and not isinstance(value, bool):
        if not abs(float(value)) < float("inf"):
            raise ValueError("must be finite")
        return float(value)
    prior = priors.from_json(value) if isinstance(value, Mapping) else value
    if not isinstance(prior, priors.FAMILIES):
        raise ValueError("must be a number, or a prior such as { mean = 2.0, cov = 0.3 }")
    return prior


def correlation_matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = np.array(value, float)
        np.linalg.cholesky(matrix)
    except (TypeError, ValueError):
        raise ValueError("must be a square, positive definite matrix") from None
    if matrix.ndim != 2 or not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ValueError("must be symmetric, with ones on its diagonal")
    return tuple(map(tuple, matrix.tolist()))


def content_of(source: Any, name: str) -> tuple[Any, str]:
    """A file's keys and its name; anything else as it is."""
    if not isinstance(source, str | os.PathLike):
        return source, name
    name = Path(source).name
    text = decode(read_bytes(Path(source), MOST_SETTINGS_BYTES), name)[0]
    text = re.sub(r"\r\n?", "\n", re.sub("[\u3000\xa0]", " ", text))
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(text), name
    try:
        # As a word processor or a Japanese keyboard would have it.
        return tomllib.loads(unicodedata.normalize("NFKC", text).translate(_TYPESET)), name
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}. Decimals take a point, and text takes quotes.") from None


def read_settings[T: Section](
    kind: type[T], source: T | SettingsSource, name: str, /, within: bool = False, **changes: Any
) -> T:
    """`name` is what a message calls a source that is no file.

    `changes` take the place of its keys or, if `within`, of keys in its sections.
    """
    content, name = content_of(source, name)
    if changes:
        content = {str(key).strip().casefold(): value for key, value in dict(content).items()}
        for key, value in changes.items():
            merge = within and isinstance(value, Mapping) and isinstance(content.get(key), Mapping)
            content[key] = {**content[key], **value} if merge else value
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        place = " ".join(str(part + 1) if isinstance(part, int) else part for part in fault["loc"])
        reason = "is missing; add it" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
        name = "The settings" if not within and fault["loc"][:1] in [(key,) for key in changes] else name
        raise InputError(f"{name}{f', {place}' if place else ''}: {reason.rstrip('.')}.") from None
