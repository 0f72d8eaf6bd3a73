"""Where each part of the page lies."""

from collections.abc import Sequence
from pathlib import Path

import gradio as gr

from torch_hdrplus.core.system.text import printable
from torch_hdrplus.pipeline.overlays import Kind
from torch_hdrplus.viewer.controls import Controls

STATIC = Path(__file__).parent / "static"
# In the page's pixels. page.css has the same.
CROP_ROWS, CROP_COLUMNS = 440, 640
REFERENCE, NO_OVERLAY, ALL_OTHERS = "", "none", -1
_DROP = (
    '<label><input type="file" multiple>'
    "<span>Drop a burst's files anywhere on this page, or <u>choose them</u></span></label>"
)


def _html(name: str, scripted: bool = False, value: str = "") -> gr.HTML:
    script = (STATIC / f"{name}.js").read_text(encoding="utf-8") if scripted else None
    return gr.HTML(value, js_on_load=script, elem_id=name, apply_default_css=False)


class Layout:
    """Makes the components in the present Gradio context."""

    def __init__(self, presets: Sequence[str]) -> None:
        with gr.Row(elem_id="page"):
            with gr.Column(scale=0, min_width=310, elem_id="settings"):
                self.burst = gr.Dropdown([], label="Burst", filterable=False, interactive=True)
                self.drop = _html("drop", scripted=True, value=_DROP)
                self.controls = Controls(presets)
            with gr.Column(elem_id="pictures"):
                self.messages = _html("messages")
                self.frames = _html("frames", scripted=True)
                with gr.Row():
                    with gr.Column(scale=1, min_width=260):
                        self.whole = _html("whole", scripted=True)
                        self._overlay_choices()
                    with gr.Column(scale=0, min_width=CROP_COLUMNS):
                        self.crop = _html("crop", scripted=True)
                        self._crop_choices(presets)
                with gr.Row(elem_id="saving"):
                    self.save = gr.Button("Save", variant="primary", scale=0)
                    self.downloads = _html("downloads")
                self.command = _html("command")
        self.progress = _html("progress")

    def _overlay_choices(self) -> None:
        names = [NO_OVERLAY, *(kind.value for kind in Kind)]
        self.overlay = gr.Radio(
            [(name.title(), name) for name in names],
            value=NO_OVERLAY,
            label="Overlay",
            elem_id="overlay",
        )
        # A burst with other frames may be opened while an event with the old value is on its way.
        self.of_frame = gr.Dropdown(
            [], label="Of frame", allow_custom_value=True, elem_id="of-frame"
        )
        self.key = _html("key")

    def _crop_choices(self, presets: Sequence[str]) -> None:
        with gr.Row():
            choices = [("The reference", REFERENCE), *((printable(x), x) for x in presets)]
            self.before = gr.Dropdown(choices, value=REFERENCE, label="Before", filterable=False)
            zooms = [(f"{zoom}00%", zoom) for zoom in (1, 2, 4)]
            self.zoom = gr.Radio(zooms, value=1, label="Zoom", scale=2)
