"""The bursts that some files and folders stand for, each with a name of its own."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from torch_hdrplus.core.errors import ReadError, UsageError, warn
from torch_hdrplus.io.folders.frames import burst_files, frames_among, holds_burst, is_result
from torch_hdrplus.io.folders.google import BURSTS, RESULTS, googles_reference
from torch_hdrplus.io.folders.listing import absolute, subfolders
from torch_hdrplus.io.folders.splitting import split_bursts
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.metadata.sidecars import REFERENCE_FRAME, find_sidecar, is_sidecar

# Folders that hold no burst, whatever is in them.
Others = Sequence[Path]


@dataclass(frozen=True)
class Source:
    """One burst: a folder, or a list of files. `name` is its path among the results of many.

    Attributes:
        settled: Its frames are known to be one burst, so reading them need not look again.
        shared: The folder that it was found in, if that holds other bursts too.
    """

    name: Path
    content: Path | tuple[Path, ...]
    settled: bool = False
    shared: Path | None = None

    @property
    def folder(self) -> Path | None:
        """The folder that it is, or was found in."""
        return self.content if isinstance(self.content, Path) else self.shared

    @property
    def files(self) -> list[Path]:
        """Its frames."""
        return burst_files(self.content)

    @property
    def files_and_sidecars(self) -> list[Path]:
        """Every file that may bear on its result."""
        files = list(self.content.iterdir() if isinstance(self.content, Path) else self.content)
        if self.shared:
            files += filter(is_sidecar, self.shared.iterdir())
        return [path for path in files if path.is_file()]

    @property
    def googles_reference(self) -> Path | None:
        """The file among Google's results that names its reference, if there is one."""
        return googles_reference(self.content) if isinstance(self.content, Path) else None


def find_sources(
    inputs: Sequence[Path],
    results: Path | None = None,
    *,
    split: bool = True,
    dark: Path | None = None,
) -> tuple[list[Source], bool]:
    """The bursts that `inputs` name, and whether they were given as a collection.

    Files form one burst. Each folder holds one or several, or is searched; `results` and
    `dark` are not.
    Without `split`, a folder's frames are one burst whatever they show.
    """
    found, collection = _find(inputs, [each for each in (results, dark) if each])
    if split:
        sources = [each for source in found for each in bursts_in(source, collection)]
    else:
        sources = [replace(source, settled=True) for source in found]
    _check_names(sources)
    return sources, collection or len(sources) > 1


def bursts_in(source: Source, nested: bool) -> list[Source]:
    """The bursts in a folder. If there are several, each is named after its first frame."""
    if not isinstance(folder := source.content, Path):
        return [source]
    # Whoever names a reference for a folder takes it for one burst.
    if source.googles_reference or find_sidecar(folder, REFERENCE_FRAME):
        return [replace(source, settled=True)]
    try:
        bursts = split_bursts(source.files)
    except ReadError:
        return [source]  # It fails again when it is read, and is then reported like any bad burst.
    if len(bursts) == 1:
        return [replace(source, settled=True)]
    parent = source.name if nested else Path()
    return [Source(parent / files[0].stem, tuple(files), True, folder) for files in bursts]


def _check_names(sources: list[Source]) -> None:
    seen: dict[str, Source] = {}
    for source in sources:
        if (other := seen.setdefault(str(source.name).casefold(), source)) is not source:
            first, second = (
                each.files[0] if each.shared else each.content for each in (other, source)
            )
            raise UsageError(
                f"the results of {first} and {second} would get the same name; "
                "process them separately"
            )


def _find(inputs: Sequence[Path], others: Others) -> tuple[list[Source], bool]:
    for path in inputs:
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
            raise UsageError(f"{path}: no such file or folder")
    folders = list({path.resolve(): path for path in inputs if path.is_dir()}.values())
    files = tuple(path for path in inputs if not path.is_dir())
    if len(inputs) == 1 and folders and _is_burst(folders[0], others):
        return [Source(Path(absolute(folders[0]).name), folders[0])], False

    names = _distinct_names(folders) if len(inputs) > 1 else [Path()] * len(folders)
    # A shell's * brings the folders of the results and the darks along.
    roots = [
        (folder, name)
        for folder, name in zip(folders, names, strict=True)
        if len(inputs) == 1 or not _among(folder, others)
    ]
    sources = [each for root in roots for each in _search(*root, others, set())]
    if not sources and files:
        files = tuple(frames_among(files))
        name = files[0].name if len(files) == 1 else absolute(files[0]).parent.name
        return [Source(Path(name), files)], False
    sources = sources or [each for root in roots for each in _earlier_merges(*root, others)]
    if not sources:
        if len(folders) == 1 and (
            _holds_results(folders[0]) or not _subfolders(folders[0], others)
        ):
            # The reader knows best what to make of it.
            return [Source(Path(absolute(folders[0]).name), folders[0])], False
        raise ReadError(f"there are no frames in or below {', '.join(map(str, folders))}")
    if frames := [path for path in files if _is_frame(path)]:
        raise UsageError(
            f"{frames[0]} is a frame and {sources[0].content} is a whole burst; "
            "give the files of one burst, or folders"
        )
    return sources, True


def _search(folder: Path, name: Path, others: Others, visited: set[Path]) -> Iterator[Source]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        is_burst, children = _is_burst(folder, others), _subfolders(folder, others)
    except (OSError, ReadError):
        # It fails again when it is read, and is then reported like any bad burst.
        is_burst = True
    if is_burst:
        yield Source(name if name.parts else Path(folder.name), folder)
        return
    if holds_burst(folder):
        warn(f"{folder}: its own pictures are left out, since its subfolders hold the bursts")
    elif not children and name.parts and not _holds_results(folder):
        try:
            burst_files(folder)
        except ReadError as reason:
            warn(str(reason))
    google = any(child.name == BURSTS for child in children)
    for child in children:
        if not (google and child.name.startswith(RESULTS)):
            inner = name if child.name == BURSTS else name / child.name
            yield from _search(child, inner, others, visited)


def _earlier_merges(folder: Path, name: Path, others: Others) -> Iterator[Source]:
    """The merged.dng files of an earlier run, to be finished again."""
    if name.parts and (folder / "merged.dng").is_file():
        yield Source(name, (folder / "merged.dng",))
    for child in _subfolders(folder, others):
        if not child.is_symlink():
            yield from _earlier_merges(child, name / child.name, others)


def _is_burst(folder: Path, others: Others) -> bool:
    """A burst may have exports in subfolders, and a collection may have previews at its top."""
    if not holds_burst(folder):
        return False
    inner = [child for child in _subfolders(folder, others) if holds_burst(child)]
    if not inner:
        return True
    if _weight(folder) < max(map(_weight, inner)):
        return False
    warn(f"{folder} is read as one burst; its subfolders, such as {inner[0].name}, are left out")
    return True


def _weight(folder: Path) -> tuple[bool, bool]:
    """How much a folder looks like a burst: it has several frames, and they are raw."""
    with suppress(ReadError):
        files = burst_files(folder)
        return len(files) > 1, read_header(files[0]).is_raw
    return False, False


def _subfolders(folder: Path, others: Others) -> list[Path]:
    return [child for child in subfolders(folder) if not _among(child, others)]


def _distinct_names(folders: list[Path]) -> list[Path]:
    """Each folder's own name, or as much of its path as tells it from the others."""
    paths = [absolute(folder) for folder in folders]
    if len({path.name.casefold() for path in paths}) == len(paths):
        return [Path(path.name) for path in paths]
    if len({path.drive.casefold() for path in paths}) > 1:
        # A drive's letter, or a share's name, becomes a folder.
        return [Path(*re.findall(r"[^\\/:?]+", path.drive), *path.parts[1:]) for path in paths]
    common = os.path.commonpath(paths)
    return [path.relative_to(common) for path in paths]


def _among(folder: Path, others: Others) -> bool:
    return os.path.realpath(folder) in map(os.path.realpath, others)


def _holds_results(folder: Path) -> bool:
    return any(is_result(path) for path in folder.iterdir() if path.is_file())


def _is_frame(path: Path) -> bool:
    with suppress(ReadError):
        header = read_header(path)
        return not header.ours
    return False
