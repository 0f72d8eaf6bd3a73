"""The sliders and switches, what each does in words, and the `Recipe` that they stand for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gradio as gr
from gradio.components import Component

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.core.system.text import printable
from torch_hdrplus.finishing.settings import STAGES
from torch_hdrplus.pipeline.adjusting import load_finisher, load_model
from torch_hdrplus.pipeline.choices import Change
from torch_hdrplus.pipeline.recipe import Recipe

Values = Mapping[Component, Any]


class _Factor(NamedTuple):
    """`decades` are the powers of ten at the ends of its slider. The left end stands for 0."""

    label: str
    line: str
    decades: tuple[int, int]


_FACTORS = {
    "tau": _Factor(
        "τ, temporal strength",
        "How readily the other frames are averaged in. Higher is cleaner, until ghosts appear.",
        (-1, 5),
    ),
    "spatial": _Factor(
        "s, spatial strength",
        "How much of the noise that is left is filtered out. Higher also smooths fine detail.",
        (-5, 3),
    ),
}
_LOOK = {
    ("tone_map", "compression"): ("Shadow lift", "The most that shadows gain over highlights."),
    ("contrast", "amount"): ("Contrast", "Darkens the darks, and brightens the lights."),
    ("colour_matrix", "saturation"): ("Saturation", "0 is grey, and 1 the camera's colours."),
    ("sharpen", "fine"): ("Sharpening", "Strengthens the finest detail, and some noise with it."),
}
_CHROMA_LINE = "Smooths coloured speckle after the merge. Untick it to see the merge alone."
# Of those, all that acts on a picture that was finished once.
_FOR_FINISHED = ("colour_matrix", "saturation")
_IDLE_LINE = "Only for raw frames. Finished pictures, such as JPEGs, keep their look."
_SCALES = (0, 1, 2, 3, 4)
_STEP = 0.01


class StillTyping(Exception):
    """A box for a number is empty."""


class _Start(NamedTuple):
    """A preset's own values."""

    tau: float
    spatial: float
    slopes: list[float]
    look: dict[str, Any]


def _start(preset: str) -> _Start:
    model, look = load_model(preset), load_finisher(preset).settings()
    return _Start(model.tau.item(), model.s.item(), model.slopes.tolist(), look)


def _shown(factor: float) -> float:
    return float(f"{min(factor, 1e30):.3g}")


class Controls:
    """Makes its components in the present Gradio context. The first preset is chosen."""

    def __init__(self, presets: Sequence[str]) -> None:
        self._starts = {preset: _start(preset) for preset in presets}
        self.numbers: dict[str, gr.Number] = {}
        with gr.Tab("Merge"):
            self.preset = gr.Dropdown(
                [(printable(preset), preset) for preset in presets],
                value=presets[0],
                label="Preset",
                info="adaptive suits most bursts. deep adds a network, and is cleaner but slower. "
                "paper is the published method, and tuned is that with better numbers.",
                filterable=False,
            )
            for name, factor in _FACTORS.items():
                self.numbers[name] = _logarithmic(name, factor)
            self.scale = gr.Radio(
                [(f"{scale}×" if scale else "Off", scale) for scale in _SCALES],
                value=0,
                label="Full colour",
                info="Merges straight to full colour, at this many times the sensor's size. It "
                "gives finer detail, but each change then waits for the whole picture.",
                elem_id="scale",
            )
        with gr.Tab("Noise shaping"):
            self.curve = gr.HTML(js_on_load=None, elem_id="curve")
            count = max(len(start.slopes) for start in self._starts.values())
            top = max(8, *(math.ceil(max(start.slopes)) for start in self._starts.values()))
            self.slopes = [_slider(f"Slope {at + 1}", "", 0, top) for at in range(count)]
        with gr.Tab("Look"):
            line = "Stops brighter than the automatic choice."
            self.exposure = _slider("Exposure", line, -6, 6, step=0.1)
            self.look = {
                (stage, key): _slider(*words, *STAGES[stage][key][1:3])
                for (stage, key), words in _LOOK.items()
            }
            self.chroma = gr.Checkbox(label="Colour denoising", info=_CHROMA_LINE)
        self.reset = gr.Button("Back to the preset's values", size="md")
        self.of_merge: list[Component] = [*self.numbers.values(), *self.slopes]
        self.of_look: list[Component] = [self.exposure, *self.look.values(), self.chroma]

    def starting_values(self, preset: str) -> dict[Component, Any]:
        start = self._starts[preset]
        values: dict[Component, Any] = {self.exposure: 0}
        values |= {self.numbers[name]: _shown(getattr(start, name)) for name in _FACTORS}
        for at, slider in enumerate(self.slopes):
            used = at < len(start.slopes)
            value = round(start.slopes[at], 2) if used else 0
            line = _slope_line(at, len(start.slopes)) if used else ""
            values[slider] = gr.update(value=value, info=line, visible=True if used else "hidden")
        for (stage, key), slider in self.look.items():
            values[slider] = round(start.look[stage][key], 2)
        return values | {self.chroma: start.look["chroma_denoise"]["enabled"]}

    def chosen_preset(self, preset: str, previous: str) -> dict[Component, Any]:
        """The values for another preset. The look stays, unless that preset has another."""
        values = self.starting_values(preset)
        if self._starts[preset].look == self._starts[previous].look:
            return {part: values[part] for part in self.of_merge}
        return values

    def for_burst(self, burst: Burst) -> dict[Component, Any]:
        """Disables the controls that would do nothing to it."""
        lines = {x: _LOOK[name][1] for name, x in self.look.items() if name != _FOR_FINISHED}
        raw = not burst.metadata.developed
        return {
            part: gr.update(interactive=raw, info=line if raw else _IDLE_LINE)
            for part, line in [*lines.items(), (self.chroma, _CHROMA_LINE)]
        }

    def recipe(self, values: Values, burst: Burst) -> Recipe:
        """A control that shows the preset's value, however rounded, leaves that value alone."""
        preset, raw = values[self.preset], not burst.metadata.developed
        start, factors = self._starts[preset], {}
        for name, number in self.numbers.items():
            given = _within(values[number], 0, math.inf)
            # The command denoises a lone frame only when it is given an s.
            lone = len(burst.frames) == 1 and name == "spatial"
            if given != _shown(getattr(start, name)) or lone:
                factors[name] = given
        slopes = tuple(_value_of(slider, values) for slider in self.slopes[: len(start.slopes)])
        changes = [
            Change(stage, key, value)
            for (stage, key), slider in self.look.items()
            if raw or (stage, key) == _FOR_FINISHED
            if _moved(value := _value_of(slider, values), start.look[stage][key])
        ]
        if raw and values[self.chroma] != start.look["chroma_denoise"]["enabled"]:
            changes.append(Change("chroma_denoise", "enabled", bool(values[self.chroma])))
        return Recipe(
            preset,
            factors.get("tau"),
            factors.get("spatial"),
            slopes if any(map(_moved, slopes, start.slopes)) else None,
            _value_of(self.exposure, values),
            tuple(changes),
            offered(self.scale, values) or None,
        )


def offered(part: gr.Dropdown | gr.Radio, values: Values) -> Any:
    """Its value, which must be one of its choices."""
    for _, choice in part.choices:
        if choice == values[part]:
            return choice
    raise UsageError(f"{part.label} has no choice {values[part]}")


def _value_of(slider: gr.Slider, values: Values) -> float:
    return _within(values[slider], slider.minimum, slider.maximum)


def _within(typed: Any, low: float, high: float) -> float:
    if typed in (None, ""):
        raise StillTyping
    return float(min(max(float(typed), low), high))


def _slope_line(index: int, count: int) -> str:
    """A slope lifts the curve from its own stretch on, up to the corner of the spectrum."""
    if index == 0:
        return "Higher smooths detail of every size."
    period = math.sqrt(2) * count / index
    return f"Higher smooths what repeats within {period:.1f} pixels of a plane."


def _moved(value: float, start: float) -> bool:
    return abs(value - round(start, 2)) > _STEP / 2


def _slider(label: str, line: str, low: float, high: float, step: float = _STEP) -> gr.Slider:
    return gr.Slider(low, high, step=step, label=label, info=line, buttons=[], interactive=True)


def _logarithmic(name: str, factor: _Factor) -> gr.Number:
    """A number, and a slider of its logarithm. The browser keeps the two in step."""
    low, high = factor.decades
    with gr.Group(elem_id=name, elem_classes="logarithmic"):
        number = gr.Number(label=factor.label, info=factor.line, interactive=True)
        slider = gr.Slider(
            low, high, step=0.02, label=factor.label, container=False, buttons=[], interactive=True
        )
    to_number = f"x => x <= {low} ? 0 : Number((10 ** x).toPrecision(3))"
    slider.input(None, slider, number, js=to_number)
    to_slider = (
        f"(x, y) => x == null ? y : Math.min(Math.max(Math.log10(Math.max(x, 0)), {low}), {high})"
    )
    number.change(None, [number, slider], slider, js=to_slider)
    return number
