"""A preset's model and look, with a user's changes to them."""

from collections.abc import Sequence
from dataclasses import replace

from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.settings import SECOND_SWITCHES
from torch_hdrplus.model import HDRPlus
from torch_hdrplus.pipeline.choices import Change
from torch_hdrplus.presets.format import read_preset


def load_model(
    preset: str,
    backend: str = "auto",
    tau: float | None = None,
    spatial: float | None = None,
    tile: int | None = None,
    slopes: Sequence[float] | None = None,
) -> HDRPlus:
    """The preset's model, frozen, with those of its values replaced that are given."""
    model = HDRPlus.from_preset(preset, backend=backend)
    model.set_factors(tau=tau, s=spatial, slopes=slopes)
    if tile is not None:
        model.alignment = replace(model.alignment, tiles=(tile, *model.alignment.tiles[1:]))
    return model.requires_grad_(False)


def load_finisher(
    preset: str, changes: Sequence[Change] = (), stops: float = 0, backend: str = "auto"
) -> Finisher:
    """The preset's stored look, or the default one, with the finishing flags applied."""
    settings = Finisher.from_preset(preset).settings()
    # A look that was stored keeps its results.
    if not read_preset(preset).finish:
        for stage, switch in SECOND_SWITCHES.items():
            settings[stage][switch] = True
    for change in changes:
        settings.setdefault(change.stage, {})[change.setting] = change.value
    if stops:
        # The user's own numbers are checked first, so the product below is of two valid ones.
        settings = Finisher.from_settings(settings).settings()
        if not settings["tone_map"]["enabled"]:
            raise UsageError("--exposure works through the stage tone_map, which is switched off")
        settings["tone_map"]["gain"] *= 2**stops
    # The kernel finishes only Bayer pictures, which is no reason to refuse a native merge.
    backend = "torch" if backend == "torch" else "auto"
    return Finisher.from_settings(settings, backend).requires_grad_(False)
