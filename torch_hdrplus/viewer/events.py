"""Which action each event of the page runs, and what follows it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gradio as gr

from torch_hdrplus.viewer.actions import Action, Actions, Updates
from torch_hdrplus.viewer.layout import Layout
from torch_hdrplus.viewer.results import Results
from torch_hdrplus.viewer.shelf import Shelf

# How much of a long piece of work is done when each of its steps begins, roughly.
_DONE = {"reading": 0.1, "merging": 0.4, "finishing": 0.7, "writing": 0.85}


def build_page(shelf: Shelf, presets: Sequence[str], results: Results, uploads: Path) -> gr.Blocks:
    with gr.Blocks(title="hdrplus view", analytics_enabled=False, fill_width=True) as blocks:
        page = Layout(presets)
        _connect(blocks, page, Actions(page, shelf, results, uploads))
    return blocks


def _connect(blocks: gr.Blocks, page: Layout, actions: Actions) -> None:
    controls = page.controls
    sliders = [*controls.of_merge, *controls.of_look]
    choices = [controls.preset, page.before, page.zoom, page.overlay, page.of_frame, controls.scale]
    inputs = {actions.visit, page.burst, *sliders, *choices}

    def on(
        listen: Callable[..., Any], action: Action, outputs: list[Any], slow: bool = False
    ) -> Any:
        """Slow actions have a queue of their own, so that a slider does not wait for them."""

        def run(values: Any, event: gr.EventData, progress: Any = gr.Progress()) -> Updates:  # noqa: B008
            def announce(step: str) -> None:
                progress(_DONE.get(step, 0.5), step.capitalize())

            return actions.run(action, values, event._data, announce)

        return listen(
            fn=run,
            inputs=inputs,
            outputs=[page.messages, *outputs],
            concurrency_id="slow" if slow else "quick",
            concurrency_limit=1,
            trigger_mode="always_last",
            # While a crop is drawn, page.css puts a sign on the old one.
            show_progress="full" if slow else "minimal" if page.crop in outputs else "hidden",
            show_progress_on=page.progress if slow else page.crop,
            # Gradio would answer a half-typed number with an error of its own.
            preprocess=False,
            api_visibility="private",
        )

    of_crop = [page.crop, page.key, controls.curve, page.command, page.downloads]

    def then_both(event: Any) -> None:
        # The whole merge meters the picture, so the crop is drawn again after it.
        whole = on(event.then, actions.draw_whole, [page.whole, page.frames], slow=True)
        on(whole.then, actions.draw_crop, of_crop)

    started = on(blocks.load, actions.start, [page.burst, *sliders])
    of_burst = [page.burst, page.of_frame, page.frames, page.downloads, *controls.of_look]
    for listen, action in (
        (started.then, actions.choose_burst),
        (page.burst.input, actions.choose_burst),
        (page.drop.upload, actions.drop),
        (page.frames.select, actions.choose_frames),
    ):
        then_both(on(listen, action, of_burst, slow=True))

    # The preset is left out, since its values follow it, and each of them is a change.
    changes = [each.change for each in (*sliders, *choices[1:])]  # type: ignore[attr-defined]
    chosen = on(controls.preset.input, actions.choose_preset, sliders)
    then_both(on(chosen.then, actions.draw_crop, of_crop))
    then_both(on(lambda **more: gr.on(changes, **more), actions.draw_crop, of_crop))
    then_both(on(page.whole.select, actions.pick, of_crop))
    on(controls.reset.click, actions.reset, sliders)
    on(page.save.click, actions.save, [page.downloads], slow=True)
