"""A preset and a user's changes to it, as a `Processor` and as the flags that give the same."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from torch_hdrplus.pipeline.adjusting import load_finisher, load_model
from torch_hdrplus.pipeline.choices import DEFAULT_PRESET, Change
from torch_hdrplus.pipeline.processor import Processor


@dataclass(frozen=True)
class Recipe:
    """The fields are the flags of `hdrplus process`. None keeps the preset's value."""

    preset: str = DEFAULT_PRESET
    tau: float | None = None
    spatial: float | None = None
    slopes: tuple[float, ...] | None = None
    exposure: float = 0
    changes: tuple[Change, ...] = ()
    scale: int | None = None

    def without_look(self) -> "Recipe":
        """What bears on the usual merge."""
        return replace(self, exposure=0, changes=(), scale=None)

    def only_look(self) -> "Recipe":
        """What bears on the finishing."""
        return Recipe(self.preset, exposure=self.exposure, changes=self.changes)

    def processor(self, reading: Mapping[str, Any]) -> Processor:
        return Processor(
            model=load_model(self.preset, tau=self.tau, spatial=self.spatial, slopes=self.slopes),
            finisher=load_finisher(self.preset, self.changes, self.exposure),
            changed_stages=tuple(sorted({change.stage for change in self.changes})),
            reading=dict(reading),
            scale=self.scale,
            denoise_single=self.spatial is not None,
        )

    def flags(self) -> list[str]:
        values = {
            "preset": None if self.preset == DEFAULT_PRESET else self.preset,
            "tau": self.tau,
            "spatial": self.spatial,
            "slopes": self.slopes,
            "scale": self.scale,
            "exposure": self.exposure or None,
        }
        flags = [f"--{name}={_text(value)}" for name, value in values.items() if value is not None]
        return flags + [f"--set={stage}.{key}={_text(value)}" for stage, key, value in self.changes]


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
