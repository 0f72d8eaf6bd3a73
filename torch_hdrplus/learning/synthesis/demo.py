"""The burst that `hdrplus demo` processes: a drawn landscape, as a camera's DNG files."""

from pathlib import Path

from torch import Tensor

from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.core.system.staging import together
from torch_hdrplus.io.folders.frames import burst_files, holds_burst
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.writers.dng import write_camera_dng
from torch_hdrplus.learning.synthesis.camera import synthetic_burst
from torch_hdrplus.learning.synthesis.landscape import dusk_landscape

ISO = 800
_SIZE = (768, 1024)
_MARGIN = 24
_FRAMES = 8
_NOISE = (2.6e-3, 3.5e-5)


def write_demo_burst(folder: Path) -> tuple[tuple[Path, ...], Tensor]:
    """Write the frames. Returns their files, and the first frame without its noise."""
    scene = dusk_landscape(_SIZE[0] + 2 * _MARGIN, _SIZE[1] + 2 * _MARGIN)
    example = synthetic_burst(
        scene, size=_SIZE, frames=_FRAMES, noise=_NOISE, shake=6, objects=0, seed=0
    )
    paths = tuple(folder / f"frame-{index}.dng" for index in range(_FRAMES))
    with together(paths[0]) as staging:
        for path, planes in zip(paths, example.burst.frames, strict=True):
            place = staging.place(path)
            write_camera_dng(place, planes, example.burst.metadata, iso=ISO, exposure_time=1 / 60)
    assert example.target is not None
    return paths, example.target


def refuse_other_frames(folder: Path) -> None:
    """Raise unless all that `write_demo_burst` could replace in `folder` is an earlier demo's."""
    if folder.is_dir() and holds_burst(folder):
        cameras = {read_header(path).camera for path in burst_files(folder)}
        if not all(camera.startswith("Synthetic") for camera in cameras):
            raise UsageError(f"{folder} holds frames that are not the demo's; choose another -o")
