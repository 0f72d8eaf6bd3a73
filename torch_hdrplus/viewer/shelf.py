"""The bursts that the page can choose from, and the one of them that is in memory."""

import gc
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch

from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.core.system.moving import remove_folder
from torch_hdrplus.core.system.shell import quoted
from torch_hdrplus.core.system.text import listed
from torch_hdrplus.io.folders.bursts import Source, find_sources
from torch_hdrplus.io.folders.frames import looks_like_a_frame
from torch_hdrplus.io.loading import burst_headers
from torch_hdrplus.pipeline.inspection import Inspector
from torch_hdrplus.pipeline.recipe import Recipe
from torch_hdrplus.viewer.notes import taking_notes


class Entry(NamedTuple):
    """A burst to choose.

    Attributes:
        origin: "given" in the command, "dropped" on the page, or "demo".
        notes: The warnings from finding it.
    """

    source: Source
    origin: str = "given"
    notes: tuple[str, ...] = ()


class Opened(NamedTuple):
    """A burst in memory, and the warnings from reading it."""

    inspector: Inspector
    notes: list[str]


@dataclass(frozen=True)
class Choice:
    """A burst and its frames. Frames are counted as if none were left out."""

    entry: int
    reference: int | None = None
    left_out: frozenset[int] = frozenset()


class Shelf:
    """Any thread may open a burst.

    Args:
        reading: Keywords for `read_burst`, which `flags` would give `hdrplus process`.
        drops: A folder for dropped files.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        reading: Mapping[str, Any],
        flags: Sequence[str],
        device: torch.device,
        drops: Path,
    ) -> None:
        self.entries = list(entries)
        self._reading, self._flags, self._device, self._drops = reading, flags, device, drops
        self._open: tuple[Choice, Opened] | None = None
        self._opening = threading.Lock()
        self._dropped = 0
        self._frames: dict[int, list[Path]] = {}

    def open(self, choice: Choice) -> Opened:
        """The chosen frames, which are read unless they are those in memory."""
        with self._opening:
            if self._open is None or self._open[0] != choice:
                source, reference = self.selection(choice)
                # The last burst goes before the next comes, so that two need not fit.
                self._open = None
                gc.collect()
                reading = {**self._reading, "reference": reference}
                with taking_notes() as notes:
                    inspector = Inspector(source, reading, self._device)
                self._open = choice, Opened(inspector, [*self.entries[choice.entry].notes, *notes])
            return self._open[1]

    def frames(self, choice: Choice) -> list[Path]:
        """The file of each frame, also of those that are left out."""
        if choice.entry not in self._frames:
            headers = burst_headers(self.entries[choice.entry].source.files)
            self._frames[choice.entry] = [header.path for header in headers]
        return self._frames[choice.entry]

    def kept(self, choice: Choice) -> list[int]:
        """The frames that are merged."""
        return [at for at in range(len(self.frames(choice))) if at not in choice.left_out]

    @contextmanager
    def adding(self, files: Sequence[tuple[Path, str]]) -> Iterator[int]:
        """Move uploaded files into one folder, under their names, and yield the first new entry.

        If the block fails, the files and their entries are removed.
        """
        self._dropped += 1
        folder, first = self._drops / f"dropped-{self._dropped}", len(self.entries)
        folder.mkdir(parents=True)
        try:
            for path, name in files:
                if name in ("", "..") or "\0" in name or Path(name).name != name:
                    raise UsageError(f"{name} is not the name of a file")
                if (folder / name).exists():
                    raise UsageError(f"two of the dropped files are named {name}")
                path.replace(folder / name)
            self.entries += self._entries_in(folder)
            yield first
        except Exception:
            del self.entries[first:]
            self._frames = {entry: x for entry, x in self._frames.items() if entry < first}
            remove_folder(folder)
            raise

    def _entries_in(self, folder: Path) -> list[Entry]:
        files = sorted(folder.iterdir())
        with taking_notes() as notes:
            # A single file is read whatever its suffix, as in the command.
            sources, _ = find_sources(files if len(files) == 1 else [folder])
            used = {path for source in sources for path in source.files}
        if strays := [x.name for x in files if x not in used and looks_like_a_frame(x)]:
            notes.append(f"not taken as frames: {listed(strays, 3)}")
        names = (Path(f"Drop {self._dropped} ({source.files[0].name})") for source in sources)
        return [
            Entry(replace(source, name=name), "dropped", tuple(notes))
            for source, name in zip(sources, names, strict=True)
        ]

    def without_own_folders(self, text: str) -> str:
        """A message that calls dropped files by their names alone."""
        for number in range(self._dropped, 0, -1):
            folder = str(self._drops / f"dropped-{number}")
            text = text.replace(folder + os.sep, "").replace(folder, "the dropped files")
        return text

    def command(self, choice: Choice, recipe: Recipe) -> str:
        """What writes the same files, quoted for this system's shell."""
        (source, reference), origin = self.selection(choice), self.entries[choice.entry].origin
        paths = [source.content] if isinstance(source.content, Path) else list(source.content)
        if origin == "dropped":
            paths = [Path(path.name) for path in source.files]
        elif origin == "demo":
            home = Path("hdrplus-demo", "burst")
            paths = [home / path.name if path.is_file() else home for path in paths]
        # A name that begins with a dash would pass for a flag.
        names = [os.curdir + os.sep + str(x) if str(x)[0] == "-" else str(x) for x in paths]
        flags = [*self._flags, *([] if reference is None else [f"--reference={reference}"])]
        words = ["hdrplus", "process", *names, "-o", "out", *flags, *recipe.flags()]
        return " ".join(map(quoted, words))

    def selection(self, choice: Choice) -> tuple[Source, int | None]:
        """The files to read, and the reference among their frames."""
        source, reference = self.entries[choice.entry].source, choice.reference
        if not choice.left_out:
            return source, reference
        frames, kept = self.frames(choice), self.kept(choice)
        if not kept:
            raise UsageError("at least one frame must stay")
        files = tuple(dict.fromkeys(frames[at] for at in kept))
        if any(frames[at] in files for at in choice.left_out):
            raise UsageError("frames that share a file cannot be left out singly")
        fewer = replace(source, content=files)
        return fewer, kept.index(reference) if reference in kept else None
