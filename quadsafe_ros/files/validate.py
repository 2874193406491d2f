"""Check what a file holds against a model, and word each fault with its file, key and cause."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from quadsafe_ros.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[str | int]

_FAULTS_SHOWN = 8


class Section(BaseModel):
    """Base of a file's mappings: frozen, with no unknown key and no infinite or NaN number."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def validate(model: type[Model], data: Mapping[str, Any], path: str | Path) -> Model:
    """`data` as a `model`, or an InputError with one line for each fault."""
    try:
        result = model.model_validate(data)
    except ValidationError as error:
        found = error.errors()
        # A list whose items are refused is also reported as too short; the items say it better.
        parents = {fault["loc"][:n] for fault in found for n in range(len(fault["loc"]))}
        found = [fault for fault in found if fault["type"] != "too_short" or fault["loc"] not in parents]
        found.sort(key=lambda fault: fault["type"] != "extra_forbidden")
        faults = list(dict.fromkeys(_describe(model, data, fault) for fault in found[:100]))
    except InputError as error:
        faults = [str(error)]
    else:
        faults = list(_booleans_as_numbers(data, result, ()))
        if not faults:
            return result
    lines = [f"{path}: {fault}" for fault in faults[:_FAULTS_SHOWN]]
    if len(faults) > _FAULTS_SHOWN:
        lines.append("and more")
    raise InputError("\n".join(lines))


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its nearest match, or else all the choices."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), by_lower, n=1)
    if close:
        return f"did you mean {by_lower[close[0]]!r}?"
    return f"choose from {', '.join(sorted(by_lower.values()))}"


def check_format(found: object, supported: int, path: str | Path) -> None:
    """Refuse a format version that this release does not know."""
    if not re.fullmatch(r"[1-9][0-9]{0,8}(\.0)?", str(found)):
        raise InputError(f"{path}: format: expected a version number from 1 up, not {found!r:.40}")
    if float(str(found)) > supported:
        raise InputError(
            f"{path}: format: version {found} is newer than this quadsafe reads ({supported}); upgrade it"
        )


def _key(location: Location) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part:.80}" for part in location)
    return "".join(parts).removeprefix(".")


def _describe(model: type[BaseModel], data: Any, fault: Any) -> str:
    kind, value = fault["type"], fault["input"]
    location = _in_data(data, fault["loc"], keep_last=kind == "missing")
    if kind == "extra_forbidden":
        cause = f"unknown key; {suggest(str(location[-1]), _keys_at(model, location[:-1]))}"
    elif kind == "missing" and isinstance(location[-1], int):
        location, cause = location[:-1], f"too few values in {value!r:.80}"
    elif kind == "missing":
        cause = "this key is required"
    elif kind in ("value_error", "assertion_error"):
        cause = str(fault["ctx"]["error"])
    elif kind in ("too_long", "too_short"):
        limit = fault["ctx"].get("max_length", fault["ctx"].get("min_length"))
        side = "most" if kind == "too_long" else "least"
        cause = f"takes at {side} {limit} values, not {len(value)}: {value!r:.80}"
    else:
        expected = {"tuple_type": "should be a list", "model_type": "should be `key: value` pairs"}
        cause = f"{expected.get(kind, fault['msg'].removeprefix('Input '))}, not {value!r:.80}"
        if isinstance(value, str) and kind.endswith("_parsing"):
            cause += _number_advice(value)
    return f"{_key(location)}: {cause}" if location else cause


def _number_advice(text: str) -> str:
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        return "; write decimals with a point"
    if not text.isascii():
        return "; it holds a typographic character, so type it again"
    if re.fullmatch(r"[-+]?[\d.]+ ?[a-zA-Z%][a-zA-Z/^\d]*", text):
        return "; give the number alone, in the key's own unit"
    return ""


def _in_data(data: Any, location: Location, keep_last: bool) -> Location:
    """The location without the labels that pydantic adds for the members of a union."""
    kept = []
    for index, part in enumerate(location):
        if (isinstance(data, Mapping) and part in data) or (
            isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        ):
            data = data[part]  # type: ignore[index]
            kept.append(part)
        elif keep_last and index == len(location) - 1:
            kept.append(part)
    return kept


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    arguments = get_args(annotation)
    if not arguments and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in arguments:
        yield from _models_in(argument)


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    for part in location:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[str(part)].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _booleans_as_numbers(given: Any, taken: Any, location: Location) -> Iterator[str]:
    """pydantic reads `true` as 1.0, which no one who writes it for a distance means."""
    if isinstance(given, Mapping) and isinstance(taken, BaseModel):
        for key, value in given.items():
            yield from _booleans_as_numbers(value, getattr(taken, key, None), (*location, key))
    elif isinstance(given, list | tuple) and isinstance(taken, list | tuple) and taken:
        for index, value in enumerate(given):  # a validator may have flattened the list
            yield from _booleans_as_numbers(value, taken[min(index, len(taken) - 1)], (*location, index))
    elif isinstance(given, list | tuple) and isinstance(taken, float):
        for index, value in enumerate(given):
            yield from _booleans_as_numbers(value, taken, (*location, index))
    elif isinstance(given, bool) and isinstance(taken, int | float | tuple) and not isinstance(taken, bool):
        yield f"{_key(location)}: should be a number, not {str(given).lower()}"
