"""The files that Google's HDR+ dataset keeps beside its frames."""

import logging
import re
import unicodedata
from pathlib import Path

import numpy as np

from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.core.system.text import read_text
from torch_hdrplus.io.metadata.calibration import Matrix, as_matrix
from torch_hdrplus.io.metadata.shading import MAX_GAIN
from torch_hdrplus.io.read_errors import reading

REFERENCE_FRAME, COLOUR_MATRIX = "reference_frame.txt", "rgb2rgb.txt"

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_MAX_MAP_VALUES = 1 << 24


def find_sidecar(folder: Path, *names: str) -> Path | None:
    """The first of these files, in any letter case, or with the second .txt that Notepad adds."""
    try:
        present = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
    except OSError:  # A file may be readable in a folder that cannot be listed.
        return None
    wanted = (name.lower() + extra for name in names for extra in ("", ".txt"))
    return next((present[name] for name in wanted if name in present), None)


def is_sidecar(path: Path) -> bool:
    return path.name.lower().startswith((REFERENCE_FRAME, COLOUR_MATRIX, "lens_shading_map"))


def _words(path: Path) -> list[str]:
    """The text without comments, brackets and quotes, split at spaces and semicolons."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("\u2212", "-")
    return re.sub(r"#.*|[][(){};\"'\u200b]", " ", text).split()


def _quoted(words: list[str]) -> str:
    return repr(" ".join(words)[:60])


def read_reference_index(path: Path) -> int:
    """The frame number, from 0, in a `reference_frame.txt`."""
    words = _words(path)
    if len(words) != 1 or not (match := re.fullmatch(r"\+?(\d{1,9})([.,]0*)?", words[0])):
        raise ReadError(f"{path}: expected one frame number, counted from 0, not {_quoted(words)}")
    return int(match[1])


def stated_reference(path: Path, count: int) -> int:
    """The frame that a `reference_frame.txt` names, which must be one of `count`."""
    index = read_reference_index(path)
    if index >= count:
        raise ReadError(
            f"{path}: it names frame {index}, but the {count} frames are 0 to {count - 1}"
        )
    return index


def read_colour_matrix(path: Path) -> Matrix:
    """The nine numbers of an `rgb2rgb.txt`, row by row."""
    words = _words(path)
    if lone := re.search(r"\(\s*\d*[.,]?\d+\s*\)", re.sub("#.*", "", read_text(path))):
        raise ReadError(f"{path}: write {lone[0]} without brackets, and with a minus if negative")
    # Nine words are nine numbers, so a comma inside one is a decimal mark. Else commas separate.
    if len(words) == 9:
        numbers = [word.strip(",").replace(",", ".") for word in words]
    else:
        numbers = " ".join(words).replace(",", " ").split()
    if len(numbers) != 9 or not all(map(_NUMBER.fullmatch, numbers)):
        raise ReadError(f"{path}: expected nine numbers, row by row, not {_quoted(words)}")
    matrix = np.array([float(number) for number in numbers]).reshape(3, 3)
    plausible = (np.abs(matrix) < 100).all() and (np.abs(matrix.sum(1) - 1) < 0.75).all()
    if not plausible or np.linalg.matrix_rank(matrix) < 3:
        raise ReadError(f"{path}: not a colour matrix, whose rows differ and each sum to about 1")
    return as_matrix(matrix)


def shading_map_of(frame: Path) -> Path | None:
    """The map with the frame's number, else the first: a burst's maps hardly differ."""
    number = re.search(r"N\d+$", frame.stem, re.IGNORECASE)
    endings = [f"_{number[0]}", "_N000", ""] if number else ["_N000", ""]
    names = (f"lens_shading_map{ending}.{kind}" for ending in endings for kind in ("tiff", "tif"))
    return find_sidecar(frame.parent, *names)


def read_shading_map(path: Path) -> np.ndarray:
    """`(4, h, w)` gains of R, Gr, Gb and B. Old maps have one green."""
    import tifffile  # Most bursts have no map, and need not wait for it.

    # Without a handler, Python prints what tifffile logs about a damaged file.
    logger = logging.getLogger("tifffile")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    with reading(path), path.open("rb") as file:
        try:
            with tifffile.TiffFile(file) as tiff:
                series = tiff.series[0]
                if series.size > _MAX_MAP_VALUES:
                    raise ValueError("too large")
                gains = series.asarray()
        except Exception as error:  # tifffile raises many kinds on a damaged file.
            raise ReadError(f"{path}: the lens-shading map is damaged, or not a TIFF") from error
    if gains.ndim == 3 and (gains.shape[2] in (3, 4) and not series.axes.startswith("S")):
        gains = gains.transpose(2, 0, 1)
    if gains.ndim != 3 or len(gains) not in (3, 4) or not gains.size or gains.dtype.kind != "f":
        raise ReadError(
            f"{path}: a lens-shading map is (rows, columns, 4) floats, "
            f"not {gains.shape} {gains.dtype}"
        )
    if not ((gains > 1 / MAX_GAIN) & (gains <= MAX_GAIN)).all():
        raise ReadError(f"{path}: lens-shading gains must lie between 0.01 and {MAX_GAIN:g}")
    return gains[[0, 1, -2, -1]].astype(np.float32)
