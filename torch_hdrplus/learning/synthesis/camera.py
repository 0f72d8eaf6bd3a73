"""Synthetic handheld bursts with ground truth."""

from typing import Literal

import cv2
import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import RGGB
from torch_hdrplus.finishing.luma import LUMA
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.synthesis.scenes import procedural_scene
from torch_hdrplus.learning.synthesis.seeds import Seed, as_rng, draw_seed, log_uniform

Layout = Literal["bayer", "grey", "rgb"]

# Per plane: the scene's channel, and the row and column of its first sample.
_SITES = {
    "bayer": ((0, 0, 0), (1, 0, 1), (1, 1, 0), (2, 1, 1)),
    "grey": ((0, 0, 0),),
    "rgb": ((0, 0, 0), (1, 0, 0), (2, 0, 0)),
}
# How a sensor's broad filters mix linear sRGB. Each row sums to 1, so grey stays grey.
_CROSSTALK = np.array([[0.66, 0.28, 0.06], [0.11, 0.74, 0.15], [0.03, 0.30, 0.67]])
# Above this many electrons a Poisson variable is drawn as a Gaussian, which is far quicker.
_FEW_ELECTRONS = 10


def synthetic_burst(
    scene: Tensor | None = None,
    *,
    size: tuple[int, int] = (256, 256),
    frames: int = 8,
    noise: tuple[float, float] = (2.6e-3, 3.5e-5),
    layout: Layout = "bayer",
    exposure: float = 0.4,
    shake: float = 4.0,
    roll: float = 0.15,
    parallax: float = 0.5,
    objects: int = 1,
    speed: float = 6.0,
    seed: Seed = None,
) -> Example:
    """Photograph a scene with a shaking, noisy camera. Frame 0 is the reference.

    The scene is unprocessed to raw as in Brooks et al. (2019): the colour matrix, a random white
    balance and the exposure are undone. The burst's metadata holds the way back. Distances are in
    pixels of the sensor, which for Bayer are half those of a plane.

    Args:
        scene: `(3, rows, columns)` or `(1, rows, columns)` linear sRGB, of which a random part is
            shot; it is mirrored where it is too small. None draws a procedural scene.
        size: Rows and columns of the sensor. Bayer planes are half as high and wide.
        frames: How many frames.
        noise: (shot, read): variance = shot * x + read. The default is a phone's at ISO 800.
        layout: "bayer" (4 planes), "grey" (1) or "rgb" (3).
        exposure: The level of green that white in the scene gives. The sensor clips at 1.
        shake: Standard deviation of each frame's shift.
        roll: Standard deviation of each frame's rotation, in degrees.
        parallax: Standard deviation of a smooth distortion that no single shift explains.
        objects: How many cut-outs cross the scene.
        speed: The most that one of them moves between frames.
        seed: A number, or a torch or NumPy generator.

    Returns:
        The burst, and as `target` the reference frame without noise.

    Examples:
        >>> example = synthetic_burst(size=(64, 96), frames=4, seed=0)
        >>> example.burst.frames.shape, example.target.shape
        (torch.Size([4, 4, 32, 48]), torch.Size([4, 32, 48]))
    """
    step = 2 if layout == "bayer" else 1
    _check(scene, size, frames, noise, layout, step)
    rng = as_rng(seed)
    margin = int(3 * (shake + parallax)) + 4
    if scene is None:
        scene = procedural_scene(size[0] + 2 * margin, size[1] + 2 * margin, rng)
    scene, origin = _viewed_part(scene, size, margin, rng)
    channels, camera = _unprocess(scene, layout, exposure, rng)
    movers = [_Mover(size, channels[0].shape, speed, rng) for _ in range(objects)]

    sites = _SITES[layout]
    ys, xs = (np.arange(0, extent, step, dtype=np.float32) for extent in size)
    clean = np.empty((frames, len(sites), len(ys), len(xs)), np.float32)
    for index, frame in enumerate(clean):
        moved = float(index > 0)
        y, x = _shaken(ys, xs, size, moved * shake, moved * roll, moved * parallax, rng)
        for plane, (channel, dy, dx) in zip(frame, sites, strict=True):
            plane[:] = _sample(channels[channel], y + (origin[0] + dy), x + (origin[1] + dx))
            for mover in movers:
                mover.paint(plane, channels[channel], y, x, (dy, dx), index)
    radiance = torch.from_numpy(clean).clamp_(min=0)

    noise_table = torch.tensor(noise, dtype=torch.float32).repeat(len(sites), 1)
    pattern, colours = RGGB if step == 2 else None, "L" if layout == "grey" else "RGB"
    metadata = Metadata(pattern=pattern, colours=colours, noise=noise_table, **camera)
    noisy = add_noise(radiance, noise, rng).clamp_(max=1)
    burst = Burst(frames=noisy, noise=noise_table, metadata=metadata)
    return Example(burst=burst, target=radiance[0].clamp(max=1))


def add_noise(clean: Tensor, noise: tuple[float, float], seed: Seed = None) -> Tensor:
    """Poisson shot noise and Gaussian read noise, of variance shot * x + read, on a CPU tensor."""
    shot, read = noise
    rng = as_rng(seed)
    signal = clean.flatten().numpy().copy()
    variance = shot * signal + read
    if shot > 0:
        dim = np.flatnonzero(signal < _FEW_ELECTRONS * shot)
        signal[dim], variance[dim] = shot * rng.poisson(signal[dim] / shot), read
    gaussian = torch.randn(len(signal), generator=torch.Generator().manual_seed(draw_seed(rng)))
    return torch.from_numpy(signal + np.sqrt(variance) * gaussian.numpy()).view(clean.shape)


def _check(
    scene: Tensor | None,
    size: tuple[int, int],
    frames: int,
    noise: tuple[float, float],
    layout: str,
    step: int,
) -> None:
    if layout not in _SITES:
        raise ArgumentError(f"layout must be one of {', '.join(_SITES)}, not {layout!r}")
    if min(size) < step or size[0] % step or size[1] % step:
        raise ArgumentError(f"size must be positive, and even for Bayer, not {tuple(size)}")
    if frames < 1:
        raise ArgumentError(f"a burst needs at least one frame, not {frames}")
    if len(noise) != 2 or not all(0 <= value < float("inf") for value in noise):
        raise ArgumentError(f"noise must be (shot, read), both finite and 0 or more, not {noise}")
    if scene is not None and not (
        scene.ndim == 3 and len(scene) in (1, 3) and scene.numel() and scene.is_floating_point()
    ):
        raise ArgumentError(
            "scene must be floating point, (3, rows, columns) or (1, rows, columns), "
            f"not {scene.dtype} {tuple(scene.shape)}"
        )


def _viewed_part(
    scene: Tensor, size: tuple[int, int], margin: int, rng: np.random.Generator
) -> tuple[Tensor, list[int]]:
    """A random part of the scene with room to shake, and the reference's corner within it."""
    origin = []
    for dim, extent in zip((1, 2), size, strict=True):
        length = min(extent + 2 * margin, scene.shape[dim])
        scene = scene.narrow(dim, int(rng.integers(scene.shape[dim] - length + 1)), length)
        origin.append((length - extent) // 2)
    return scene, origin


def _unprocess(
    scene: Tensor, layout: str, exposure: float, rng: np.random.Generator
) -> tuple[np.ndarray, dict]:
    """The scene in the camera's colours, and the metadata that turns them back."""
    rgb = scene.detach().float().cpu().expand(3, -1, -1).numpy()
    response, camera = np.array([LUMA]), {}
    if layout != "grey":
        gains = np.array([rng.uniform(1.6, 2.4), 1.0, rng.uniform(1.4, 2.0)])
        share = rng.uniform(0.3, 1.0)
        mixing = share * _CROSSTALK + (1 - share) * np.eye(3)
        response = mixing / gains[:, None]
        camera = {
            "white_balance": tuple(gains.tolist()),
            "colour_matrix": tuple(map(tuple, np.linalg.inv(mixing).tolist())),
        }
    return np.einsum("ck,kyx->cyx", (exposure * response).astype(np.float32), rgb), camera


def _shaken(
    ys: np.ndarray,
    xs: np.ndarray,
    size: tuple[int, int],
    shake: float,
    roll: float,
    parallax: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Where in the reference's view each sample of a moved frame lies."""
    angle = np.radians(roll * rng.standard_normal())
    sine, versine = float(np.sin(angle)), float(np.cos(angle) - 1)
    dy, dx = (shake * rng.standard_normal(2)).tolist()
    down, across = ys[:, None] - size[0] / 2, xs - size[1] / 2
    y = (ys[:, None] + dy + versine * down) + sine * across
    x = (xs + dx + versine * across) - sine * down
    for coordinate in (y, x):
        knots = rng.standard_normal((size[0] // 192 + 2, size[1] // 192 + 2), np.float32)
        coordinate += cv2.resize(parallax * knots, y.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return y, x


def _sample(channel: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return cv2.remap(channel, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT_101)


class _Mover:
    """A rounded cut-out from elsewhere in the scene that slides and turns in front of it."""

    def __init__(
        self, size: tuple[int, int], scene: tuple[int, ...], speed: float, rng: np.random.Generator
    ) -> None:
        self.radius = min(size) * log_uniform(rng, 0.07, 0.22) + 1
        self.aspect = rng.uniform(1, 1.8)
        self.squareness = rng.uniform(2, 6)
        self.start = rng.uniform(0.15, 0.85, 2) * size
        self.source = (rng.uniform(0.2, 0.8, 2) * scene).tolist()
        heading, self.tilt = rng.uniform(0, 2 * np.pi, 2)
        self.velocity = speed * rng.uniform(0.2, 1) * np.array([np.sin(heading), np.cos(heading)])
        self.spin = rng.normal(0, 0.1) * speed / max(self.radius, 20)

    def paint(
        self,
        plane: np.ndarray,
        channel: np.ndarray,
        y: np.ndarray,
        x: np.ndarray,
        site: tuple[int, int],
        time: int,
    ) -> None:
        """Draw the object at `time` on a plane whose samples lie at (y, x) + site."""
        centre_y, centre_x = (self.start + time * self.velocity - site).tolist()
        reach = 1.5 * self.radius + 4
        column = np.abs(x[len(x) // 2] - centre_x).argmin()
        rows = np.flatnonzero(np.abs(y[:, column] - centre_y) < reach)
        if not len(rows):
            return
        columns = np.flatnonzero(np.abs(x[rows[len(rows) // 2]] - centre_x) < reach)
        if not len(columns):
            return
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        angle = self.tilt + time * self.spin
        sine, cosine = float(np.sin(angle)), float(np.cos(angle))
        down, across = y[box] - centre_y, x[box] - centre_x
        v, u = cosine * down - sine * across, sine * down + cosine * across
        power = self.squareness
        distance = (np.abs(self.aspect * v) ** power + np.abs(u) ** power) ** (1 / power)
        alpha = np.clip((self.radius - distance) / 2 + 0.5, 0, 1)
        plane[box] += alpha * (
            _sample(channel, v + self.source[0], u + self.source[1]) - plane[box]
        )
