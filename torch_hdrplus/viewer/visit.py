"""What one browser tab has chosen, beside the values of its components."""

from dataclasses import dataclass, field

from torch_hdrplus.pipeline.recipe import Recipe
from torch_hdrplus.viewer.markup import Card
from torch_hdrplus.viewer.shelf import Choice


@dataclass
class Visit:
    """Gradio keeps one for each tab.

    Attributes:
        choice: None until a burst could be opened.
        marked: The frame that is shown as the reference.
        turn: The number of the last click on the frames that was answered.
        place: The middle of the crop, as shares of the picture's height and width.
        notes: The warnings from finding and reading the burst.
        merge: The merge that was last looked at.
        heard: The warnings from each merge, which gives them only once.
        fault: Of the last action that was not a drawing.
        touched: When a control was last used.
        drawn, cropped, saved: What the two pictures and the saved files were made from.
    """

    preset: str
    choice: Choice | None = None
    cards: list[Card] = field(default_factory=list)
    marked: int | None = None
    turn: int = 0
    place: tuple[float, float] = (0.5, 0.5)
    notes: list[str] = field(default_factory=list)
    merge: tuple[Choice, Recipe] | None = None
    heard: dict[object, list[str]] = field(default_factory=dict)
    fault: str | None = None
    touched: float = 0
    drawn: object = None
    cropped: object = None
    saved: object = None

    def warnings(self, new: list[str]) -> list[str]:
        """All that bear on what is shown, each once."""
        if new and self.merge is not None:
            self.heard.setdefault(self.merge, []).extend(new)
        return list(dict.fromkeys([*self.notes, *self.heard.get(self.merge, []), *new]))
