"""Presets: versioned JSON files that hold a model's settings."""

import dataclasses
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from torch_hdrplus.alignment.settings import PAPER_SETTINGS, AlignSettings
from torch_hdrplus.core.errors import ArgumentError, ReadError, WriteError
from torch_hdrplus.core.system.atomic import atomic_path
from torch_hdrplus.core.system.text import read_text
from torch_hdrplus.presets.weights import decode_weights, encode_weights

FORMAT = "torch-hdrplus preset"
VERSION = 1

_SHIPPED = Path(__file__).resolve().parent
# JSON has no number for it, and τ = ∞ is a useful setting.
_INFINITY = "inf"
_LARGEST_FLOAT32 = 3.4e38


@dataclass(frozen=True, kw_only=True)
class Preset:
    """The content of a preset file, under the same names."""

    tau: float
    s: float
    slopes: list[float]
    noise_exponents: list[float] | None = None
    alignment: AlignSettings = PAPER_SETTINGS
    adaptive: dict[str, list[float]] | None = None
    resolving: dict[str, list[float]] | None = None
    finish: dict[str, Any] | None = None
    notes: dict[str, Any] | None = None
    network: dict[str, Tensor] | None = None


def shipped_presets() -> list[str]:
    """The names that `read_preset` takes in place of a file."""
    return sorted(path.stem for path in _SHIPPED.glob("*.json"))


def read_preset(source: str | os.PathLike[str]) -> Preset:
    """Read a shipped preset by its name, or any other by its path."""
    names = shipped_presets()
    path = _SHIPPED / f"{source}.json" if source in names else Path(source)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        raise ReadError(f"{path}: no such preset file; the shipped presets are {', '.join(names)}")
    try:
        return _parse(json.loads(read_text(path), object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise ReadError(
            f"{path}: not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise ReadError(f"{path}: nested too deeply to be a preset") from None
    except ValueError as error:
        raise ReadError(f"{path}: {error}") from None


def write_preset(path: str | os.PathLike[str], preset: Preset) -> None:
    """Write a preset atomically."""
    content = {"format": FORMAT, "version": VERSION, **dataclasses.asdict(preset)}
    content |= {key: _INFINITY for key in ("tau", "s") if content[key] == math.inf}
    if not preset.alignment.follow_camera:
        del content["alignment"]["follow_camera"]  # The first release can then read it too.
    try:
        content["network"] = preset.network and encode_weights(preset.network)
        text = _layout({key: value for key, value in content.items() if value is not None})
    except (TypeError, ValueError) as error:
        raise WriteError(f"{path}: the preset holds a value that JSON cannot: {error}") from None
    with atomic_path(path) as temporary:
        Path(temporary).write_text(text + "\n", encoding="utf-8")


def _layout(value: object, indent: str = "") -> str:
    """JSON with one key on a line, and each list on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(str(key))}: {_layout(v, inner)}" for key, v in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ArgumentError(f"the key {key!r} appears twice")
        content[key] = value
    return content


def _parse(content: object) -> Preset:
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise ArgumentError(f'not a preset: it lacks "format": "{FORMAT}"')
    version = content.pop("version", None)
    if isinstance(version, bool) or not isinstance(version, int | float):
        raise ArgumentError(f"version must be a number such as {VERSION}, not {version!r}")
    if version != VERSION:
        raise ArgumentError(
            f"the preset's version is {version!r}, and this release reads version {VERSION}; "
            f"a newer preset needs a newer torch-hdrplus"
        )
    _check_keys("the preset", content, Preset)
    if missing := [key for key in ("tau", "s", "slopes") if key not in content]:
        raise ArgumentError(f"the preset lacks {', '.join(missing)}")
    for key in ("alignment", "adaptive", "resolving", "finish", "notes", "network"):
        if not isinstance(content.get(key), dict | None):
            raise ArgumentError(f"{key} must be a JSON object, not {content[key]!r}")
    alignment = content.get("alignment") or {}
    _check_keys("alignment", alignment, AlignSettings)
    exponents, network = content.get("noise_exponents"), content.get("network")
    adaptive = content.get("adaptive")
    if network is not None and adaptive is None:
        raise ArgumentError("the preset has a network, but lacks adaptive, which that works on")
    return Preset(
        tau=math.inf if content["tau"] == _INFINITY else _number("tau", content["tau"]),
        s=math.inf if content["s"] == _INFINITY else _number("s", content["s"]),
        slopes=_numbers("slopes", content["slopes"]),
        noise_exponents=None if exponents is None else _numbers("noise_exponents", exponents),
        alignment=AlignSettings(**alignment),
        adaptive=_named_numbers(adaptive),
        resolving=_named_numbers(content.get("resolving")),
        finish=content.get("finish"),
        notes=content.get("notes"),
        network=None if network is None else decode_weights(network),
    )


def _check_keys(name: str, content: dict[str, Any], kind: type) -> None:
    """A misspelt key must not silently leave its setting at the default."""
    known = [field.name for field in dataclasses.fields(kind)]
    if unknown := [key for key in content if key not in known]:
        raise ArgumentError(f"{name} has the unknown key {unknown[0]!r}; it takes {known}")


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ArgumentError(f"{name} must be a number, not {value!r}")
    if not abs(value) <= _LARGEST_FLOAT32:
        raise ArgumentError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _named_numbers(lists: dict[str, object] | None) -> dict[str, list[float]] | None:
    return None if lists is None else {name: _numbers(name, each) for name, each in lists.items()}


def _numbers(name: str, values: object) -> list[float]:
    if not isinstance(values, list) or not values:
        raise ArgumentError(f"{name} must be a list of numbers, not {values!r}")
    return [_number(name, value) for value in values]
