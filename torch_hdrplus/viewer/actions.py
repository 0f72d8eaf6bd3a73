"""What the page does when it is used. Each action gives new values for some components."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gradio as gr

from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.system.faults import explain
from torch_hdrplus.core.system.text import printable
from torch_hdrplus.pipeline.inspection import PRESET_NAME, Announce, Inspector
from torch_hdrplus.pipeline.outputs import Outputs
from torch_hdrplus.pipeline.overlays import Kind, Overlay
from torch_hdrplus.pipeline.recipe import Recipe
from torch_hdrplus.viewer import markup
from torch_hdrplus.viewer.controls import StillTyping, Values, offered
from torch_hdrplus.viewer.layout import (
    ALL_OTHERS,
    CROP_COLUMNS,
    CROP_ROWS,
    NO_OVERLAY,
    REFERENCE,
    Layout,
)
from torch_hdrplus.viewer.notes import for_the_page, taking_notes
from torch_hdrplus.viewer.results import Results
from torch_hdrplus.viewer.shelf import Choice, Shelf
from torch_hdrplus.viewer.visit import Visit

Updates = dict[Any, Any]
# It takes the components' values, what the event carries, and a way to tell of its progress.
Action = Callable[[Values, Any, Announce], Updates]
_THUMBNAIL_SIDE, _WHOLE_SIDE = 128, 900
# The whole picture waits until the sliders have rested for this many seconds.
_REST = 0.5


class Actions:
    """`uploads` is where Gradio puts dropped files."""

    def __init__(self, page: Layout, shelf: Shelf, results: Results, uploads: Path) -> None:
        self.page, self.shelf, self._results, self._uploads = page, shelf, results, uploads
        self.visit = gr.State(Visit(page.controls.preset.value))

    def run(self, action: Action, values: Values, event: Any, announce: Announce) -> Updates:
        """A fault or a warning becomes a line on the page, in the command's words."""
        page, visit, error, updates = self.page, values[self.visit], None, {}
        with taking_notes() as notes:
            try:
                updates = action(values, event, announce)
            except StillTyping:
                if action == self.save:
                    error = "a box for a number is empty"
            except Exception as fault:
                error = explain(fault)
        if not (error or updates):
            return {page.messages: gr.skip()}
        # Drawings also follow earlier actions, and one that ends late must not wipe a message.
        if action not in (self.draw_crop, self.draw_whole):
            visit.fault = error
        if error and action in (self.choose_burst, self.drop, self.choose_frames):
            updates = {page.burst: self._bursts(visit), page.frames: self._frames(visit)}
        error, lines = error or visit.fault, visit.warnings(notes)
        messages = markup.messages(error and self._worded(error), list(map(self._worded, lines)))
        return updates | {page.messages: messages}

    def start(self, values: Values, _: Any, __: Announce) -> Updates:
        visit = values[self.visit]
        starts = self.page.controls.starting_values(visit.preset)
        return starts | {self.page.burst: self._bursts(visit) | {"value": 0}}

    def choose_preset(self, values: Values, _: Any, __: Announce) -> Updates:
        visit, controls = values[self.visit], self.page.controls
        previous, visit.preset = visit.preset, values[controls.preset]
        # A list sends its value also when it loses the focus.
        return {} if visit.preset == previous else controls.chosen_preset(visit.preset, previous)

    def reset(self, values: Values, _: Any, __: Announce) -> Updates:
        return self.page.controls.starting_values(values[self.page.controls.preset])

    def choose_burst(self, values: Values, _: Any, announce: Announce) -> Updates:
        entry, choice = values[self.page.burst], values[self.visit].choice
        if entry not in range(len(self.shelf.entries)) or (choice and choice.entry == entry):
            return {}
        return self._open(values, Choice(entry), announce)

    def drop(self, values: Values, event: Any, announce: Announce) -> Updates:
        """The event has each file's name and where it was uploaded to, or why that failed."""
        if "refusal" in event:
            raise UsageError(str(event["refusal"]))
        files = [(Path(each["upload"]).resolve(), str(each["name"])) for each in event["files"]]
        if not files or not all(path.is_relative_to(self._uploads.resolve()) for path, _ in files):
            raise UsageError("these files were not dropped on the page")
        announce("looking at the files")
        with self.shelf.adding(files) as entry:
            return self._open(values, Choice(entry), announce)

    def choose_frames(self, values: Values, event: Any, announce: Announce) -> Updates:
        """The event has the fields of a `Choice`, and the click's number in `turn`."""
        visit = values[self.visit]
        # Clicks that were sent at once may arrive in any order.
        if int(event["turn"]) < visit.turn:
            return {}
        visit.turn = int(event["turn"])
        if visit.choice is None or visit.choice.entry != event["entry"]:
            return {}
        reference = None if event["reference"] is None else int(event["reference"])
        choice = Choice(visit.choice.entry, reference, frozenset(map(int, event["left_out"])))
        self.shelf.selection(choice)
        return self._open(values, choice, announce, same_burst=True)

    def pick(self, values: Values, event: Any, announce: Announce) -> Updates:
        """The event has the new `place`."""
        values[self.visit].place = float(event["y"]), float(event["x"])
        return self.draw_crop(values, None, announce)

    def draw_crop(self, values: Values, _: Any, __: Announce) -> Updates:
        page, visit = self.page, values[self.visit]
        if (choice := visit.choice) is None:
            return {}
        inspector, recipe = self._subject(values, choice)
        zoom, preset = offered(page.zoom, values), offered(page.before, values)
        overlay = self._overlay(values, choice)
        box = _crop_box(visit.place, inspector.size, zoom := zoom * (recipe.scale or 1))
        if visit.cropped == (wanted := (choice, recipe, overlay, box, zoom, preset, visit.drawn)):
            return {}
        visit.touched = time.monotonic()
        before = inspector.crop_before(recipe, box, None if preset == REFERENCE else preset)
        pictures = (
            self._results.show(before),
            self._results.show(inspector.crop(recipe, box, overlay)),
        )
        names = Path(preset).name or "The reference", Path(recipe.preset).name
        origin = self.shelf.entries[choice.entry].origin
        updates = {
            page.crop: markup.crop(*pictures, names, box, zoom),
            page.key: markup.key(overlay, inspector.key(recipe, overlay)) if overlay else "",
            page.controls.curve: markup.curve(inspector.shaping_curve(recipe)),
            page.command: markup.command(self.shelf.command(choice, recipe), origin),
        }
        visit.cropped, visit.touched = wanted, time.monotonic()
        return updates if visit.saved == (choice, recipe) else updates | {page.downloads: ""}

    def draw_whole(self, values: Values, _: Any, announce: Announce) -> Updates:
        page, visit = self.page, values[self.visit]
        touched = visit.touched
        time.sleep(max(touched + _REST - time.monotonic(), 0))
        # Whatever has touched it since will ask for the whole again.
        if (choice := visit.choice) is None or (visit.drawn and visit.touched != touched):
            return {}
        (inspector, recipe), overlay = self._subject(values, choice), self._overlay(values, choice)
        if visit.drawn == (wanted := (choice, recipe, overlay)):
            return {}
        address = self._results.show(inspector.whole(recipe, _WHOLE_SIDE, overlay, announce))
        visit.drawn, visit.marked = wanted, self.shelf.kept(choice)[inspector.reference(recipe)]
        return {page.whole: markup.whole(address, inspector.size), page.frames: self._frames(visit)}

    def save(self, values: Values, _: Any, announce: Announce) -> Updates:
        visit = values[self.visit]
        if (choice := visit.choice) is None:
            raise UsageError("there is no burst to save; choose or drop one")
        inspector, recipe = self._subject(values, choice)
        outputs = Outputs.in_folder(self._results.new_folder())
        inspector.save(recipe, outputs, announce)
        paths = [*reversed(outputs.files), outputs.folder / PRESET_NAME]
        files = [(path.name, self._results.offer(path), path.stat().st_size) for path in paths]
        visit.saved = choice, recipe
        return {self.page.downloads: markup.downloads(files)}

    def _open(
        self, values: Values, choice: Choice, announce: Announce, same_burst: bool = False
    ) -> Updates:
        page, visit = self.page, values[self.visit]
        announce("reading")
        inspector, notes = self.shelf.open(choice)
        if not same_burst:
            pictures = map(markup.inline, inspector.thumbnails(_THUMBNAIL_SIDE))
            names = (path.name for path in inspector.burst.paths)
            visit.cards, visit.place = list(map(markup.Card, names, pictures)), (0.5, 0.5)
        visit.choice, visit.notes, visit.marked = choice, notes, choice.reference
        visit.drawn = visit.cropped = visit.merge = None
        frames = [
            (printable(f"{at}: {visit.cards[at].name}"), at) for at in self.shelf.kept(choice)
        ]
        of_frame = gr.update(choices=[("All the others", ALL_OTHERS), *frames], value=ALL_OTHERS)
        lists = {page.burst: self._bursts(visit), page.frames: self._frames(visit)}
        controls = {} if same_burst else page.controls.for_burst(inspector.burst)
        return lists | controls | {page.of_frame: of_frame, page.downloads: ""}

    def _frames(self, visit: Visit) -> str:
        if visit.choice is None:
            return ""
        return markup.frames(visit.cards, visit.choice, visit.marked, visit.turn)

    def _worded(self, message: str) -> str:
        return for_the_page(self.shelf.without_own_folders(message))

    def _bursts(self, visit: Visit) -> Any:
        names = [printable(entry.source.name) for entry in self.shelf.entries]
        entry = visit.choice and visit.choice.entry
        return gr.update(choices=[(name, at) for at, name in enumerate(names)], value=entry)

    def _subject(self, values: Values, choice: Choice) -> tuple[Inspector, Recipe]:
        inspector = self.shelf.open(choice).inspector
        recipe = self.page.controls.recipe(values, inspector.burst)
        values[self.visit].merge = choice, recipe.without_look()
        return inspector, recipe

    def _overlay(self, values: Values, choice: Choice) -> Overlay | None:
        kind, frame = values[self.page.overlay], values[self.page.of_frame]
        if kind == NO_OVERLAY:
            return None
        kept = self.shelf.kept(choice)
        return Overlay(Kind(kind), kept.index(frame) if frame in kept else None)


def _crop_box(place: tuple[float, float], size: tuple[int, int], zoom: int) -> Box:
    """As near to `place` as the picture's edges allow."""
    rows, columns = min(CROP_ROWS // zoom, size[0]), min(CROP_COLUMNS // zoom, size[1])
    top, left = (
        min(max(round(share * whole - part / 2), 0), whole - part)
        for share, whole, part in zip(place, size, (rows, columns), strict=True)
    )
    return Box(top, left, rows, columns)
