"""The page's own HTML. Whatever came from a file or a user goes through `text`."""

import base64
import html
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.system.text import printable
from torch_hdrplus.pipeline.overlays import Key, Kind, Overlay
from torch_hdrplus.viewer.results import as_png
from torch_hdrplus.viewer.shelf import Choice


class Card(NamedTuple):
    """A frame, with the address of its small picture."""

    name: str
    picture: str


def text(value: object) -> str:
    return html.escape(printable(value))


def inline(picture: Tensor) -> str:
    """An address that holds the picture itself."""
    return "data:image/png;base64," + base64.b64encode(as_png(picture)).decode()


def messages(error: str | None, warnings: Sequence[str] = ()) -> str:
    lines = [f'<p class="error" role="alert">error: {text(error)}</p>'] if error else []
    return "".join(lines + [f'<p class="warning">warning: {text(line)}</p>' for line in warnings])


def frames(cards: Sequence[Card], choice: Choice, reference: int | None, turn: int) -> str:
    """`turn` is the number of the last click that this list answers."""

    def card(index: int, name: str, picture: str) -> str:
        used, marked = index not in choice.left_out, index == reference
        return (
            f'<li class="{"reference" * marked}{"unused" * (not used)}" title="{text(name)}">'
            f'<button data-reference="{index}" aria-pressed="{str(marked).lower()}" '
            f'aria-label="Make {text(name)} the reference"><img src="{picture}" alt="">'
            f"{'<b>Reference</b>' * marked}</button>"
            f'<button data-use="{index}" role="checkbox" aria-checked="{str(used).lower()}" '
            f'aria-label="Use {text(name)}"><i></i><span><bdi>{text(name)}</bdi></span>'
            "</button></li>"
        )

    named = "" if choice.reference is None else str(choice.reference)
    back = '<button data-reference="">Choose it for me</button>' if named else ""
    state = f'data-entry="{choice.entry}" data-turn="{turn}" data-named="{named}"'
    hint = "Click a frame to make it the reference. Untick one to leave it out."
    items = "".join(card(index, *each) for index, each in enumerate(cards))
    return f'<ul {state}>{items}</ul><p class="hint">{hint} {back}</p>'


def whole(address: str, size: tuple[int, int]) -> str:
    return (
        f'<div class="sheet" tabindex="0" data-rows="{size[0]}" data-columns="{size[1]}" '
        f'style="--shape: {size[1] / size[0]:.5f}" aria-label="The whole picture. '
        f'A click or the arrow keys move the crop."><img src="{address}" alt="" draggable="false">'
        '<div class="mark"></div></div>'
    )


def crop(before: str, after: str, names: tuple[str, str], box: Box, zoom: int) -> str:
    size = f'width="{box.columns * zoom}" height="{box.rows * zoom}" draggable="false"'
    return (
        f'<div class="pair" data-box="{",".join(map(str, box))}" tabindex="0" role="slider" '
        'aria-label="The line between before and after" aria-valuenow="50">'
        f'<div class="side"><img id="after" src="{after}" {size} alt="After"></div>'
        f'<div class="side before"><img id="before" src="{before}" {size} alt="Before"></div>'
        f'<div class="line"></div><b>{text(names[0])}</b>'
        f'<b class="right">{text(names[1])}</b></div>'
    )


def key(overlay: Overlay, scale: Key) -> str:
    colours = ",".join(
        "rgb({} {} {})".format(*rgb) for rgb in (scale.colours.T * 255).int().tolist()
    )
    if overlay.kind is Kind.motion:
        whose = "the frame that moved most" if overlay.frame is None else "this frame"
        wheel = (
            f"radial-gradient(closest-side, white, #fff0), conic-gradient(from 90deg, {colours})"
        )
        return (
            f'<div class="wheel" style="background: {wheel}"></div><p>Where each tile was found in '
            f"{whose}. White is no motion, and the rim is {scale.top:g} pixels. Speckle means that "
            "there was too little detail to align by, which does little harm.</p>"
        )
    whose = "the other frames have together" if overlay.frame is None else "this frame has"
    line = {
        Kind.share: f"The share that {whose} in each tile. A frame counts for less where it does "
        "not match the reference, and more noise then stays.",
        Kind.noise: "The deviation of the noise that is left, over that of the reference. More "
        "stays where frames do not match, and beside detail, which the spatial filter spares.",
    }[overlay.kind]
    bar = f'<div class="bar" style="background: linear-gradient(90deg, {colours})"></div>'
    return f'<div class="scale"><span>0</span>{bar}<span>{scale.top:.0%}</span></div><p>{line}</p>'


def curve(values: Sequence[float]) -> str:
    """A curve at evenly spaced frequencies, on which the paper's would end at 1."""
    top = max(*values, 1)

    def line(heights: Sequence[float], kind: str) -> str:
        steps = len(heights) - 1
        points = (
            f"{10 + 280 * at / steps:.1f},{95 - 85 * y / top:.1f}" for at, y in enumerate(heights)
        )
        return f'<polyline class="{kind}" points="{" ".join(points)}"/>'

    return (
        '<svg viewBox="0 0 300 114" role="img" aria-label="The noise-shaping curve">'
        f'<path class="axes" d="M10 5V95H290"/>{line([0, 1], "paper")}{line(values, "own")}'
        '<text x="10" y="110">coarse</text><text x="290" y="110" text-anchor="end">fine</text>'
        '</svg><p class="hint">How hard s filters each size of detail. Each slope sets the '
        "rise of one equal stretch. The dashed line is the paper's.</p>"
    )


def command(line: str, origin: str) -> str:
    where = {
        "given": "Run from where you started this page, this writes the same picture and DNG:",
        "dropped": "Run in the folder of the dropped files, this writes the same picture and DNG:",
        "demo": "After <code>hdrplus demo</code>, this writes the same picture and DNG:",
    }[origin]
    return f'<p class="hint">{where}</p><pre>{text(line)}</pre>'


def downloads(files: Sequence[tuple[str, str, int]]) -> str:
    """Each file has a name, an address and a size in bytes."""
    return "".join(
        f'<a href="{address}" download="{name}">{name} <small>{_size(size)}</small></a>'
        for name, address, size in files
    )


def _size(count: int) -> str:
    return f"{count / 1e6:.1f} MB" if count >= 1e6 else f"{max(count / 1e3, 1):.0f} kB"
