"""`hdrplus process --scale`: its files, as we and other programs read them."""

import os
import subprocess

import numpy as np
import pytest
import rawpy
import tifffile
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support import field
from tests.support.burst_files import assert_one_error, pixels_of, save_burst
from tests.support.camera import (
    XTRANS,
    area,
    exiftool,
    gain_map,
    opcode_list,
    sensor_numbers,
    tool,
    write_camera_file,
)
from tests.support.commands import hdrplus
from torch_hdrplus.finishing.overview import make_overview
from torch_hdrplus.io.metadata import opcodes
from torch_hdrplus.pipeline import full_colour

NOISE, SIZE = field.phone_noise(100), (192, 256)


def process(*arguments):
    result = hdrplus("process", *arguments)
    assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A cropped, turned and shaded burst, with its usual results and those at scale 2."""
    folder = tmp_path_factory.mktemp("scale")
    numbers = field.expose(field.mosaics(field.views(field.photo(size=SIZE), 4)), NOISE)
    gains = 1 + 0.1 * np.arange(9.0).reshape(3, 3)
    maps = [gain_map(area(y, x, *SIZE, pitch=(2, 2)), gains + y * x) for y, x in np.ndindex(2, 2)]
    tags = {"DefaultCropOrigin": (8, 4), "DefaultCropSize": (240, 180), "Orientation": 6}
    field.write(folder / "burst", numbers, NOISE, OpcodeList2=opcode_list(*maps), **tags)
    process(folder / "burst", "-o", folder / "usual", "--reference", 0)
    process(
        folder / "burst", "-o", folder / "large", "--reference", 0, "--scale", 2, "--diagnostics"
    )
    return folder


def blocks(pixels, side):
    return F.avg_pool2d(torch.from_numpy(pixels.astype(np.float32)).movedim(2, 0), side)


def test_the_dng_holds_what_the_library_computes(results):
    burst, stored = (
        hp.read_burst(results / "burst", reference=0),
        hp.read_burst(results / "large/merged.dng"),
    )
    with torch.no_grad():
        expected = hp.HDRPlus.from_preset("adaptive").super_resolve(
            burst.frames, burst.noise, scale=2
        )
    assert (stored.frames[0] - expected).abs().mean() < 2e-5
    found = stored.metadata
    assert (found.pattern, found.scale, found.crop, found.orientation) == (
        None,
        2,
        (8, 16, 360, 480),
        6,
    )
    torch.testing.assert_close(found.shading, burst.metadata.shading[[0, 1, 3]])
    torch.testing.assert_close(found.noise, burst.noise[:3] / 4)
    (tags,) = exiftool(results / "large/merged.dng")
    assert tags["ExifTool:Validate"] == "0 0 0", tags["ExifTool:Warning"]


def test_the_picture_has_the_usual_look_at_twice_the_size(results, tmp_path):
    usual, large = (pixels_of(results / name / "final.jpg") for name in ("usual", "large"))
    assert (usual.shape, large.shape) == ((240, 180, 3), (480, 360, 3))
    assert (blocks(usual, 6) - blocks(large, 12)).abs().mean() < 1.5
    assert pixels_of(results / "large/diagnostics/comparison.png").shape[0] == 480
    process(results / "large/merged.dng", "-o", tmp_path / "again.jpg")
    assert np.abs(pixels_of(tmp_path / "again.jpg") - large.astype(float)).mean() < 0.5


def by_libraw(path, folder):
    with rawpy.imread(str(path)) as raw:
        return (
            raw.postprocess(use_camera_wb=True, no_auto_bright=True, adjust_maximum_thr=0.0) / 255
        )


def by_rawtherapee(path, folder):
    homes = {name: str(folder / "settings") for name in ("RT_SETTINGS", "RT_CACHE")}
    command = [tool("rawtherapee-cli"), "-q", "-o", folder / "a.tif", "-t", "-b8", "-Y", "-c", path]
    subprocess.run(command, env={**os.environ, **homes}, capture_output=True, check=True)
    return tifffile.imread(folder / "a.tif") / 255


def by_darktable(path, folder):
    homes = ["--core", "--configdir", folder, "--cachedir", folder, "--disable-opencl"]
    subprocess.run(
        [tool("darktable-cli"), path, folder / "a.png", *homes], capture_output=True, check=True
    )
    pixels = pixels_of(folder / "a.png")
    return pixels / np.iinfo(pixels.dtype).max


@pytest.mark.parametrize("develop", [by_libraw, by_rawtherapee, by_darktable])
def test_other_programs_show_the_scene(results, develop, tmp_path):
    theirs, ours = (
        develop(results / "large/merged.dng", tmp_path),
        pixels_of(results / "large/final.jpg"),
    )
    assert np.abs(np.subtract(theirs.shape, ours.shape)).max() <= 32
    pair = [F.adaptive_avg_pool2d(blocks(each, 1), 8) for each in (theirs, ours)]
    assert torch.corrcoef(torch.stack(pair).flatten(1))[0, 1] > 0.7
    assert pair[0][0].mean() > pair[0][1].mean() > pair[0][2].mean() > 0.05


def test_a_hot_pixel_leaves_no_blotch(tmp_path):
    clean = field.mosaics(np.full((1, 64, 64, 3), 0.1) * field.GREY)
    clean[0, 30, 30] = 0.9
    field.write(tmp_path / "burst", field.expose(clean, NOISE), NOISE)
    for flags, limits in (([], (0, 0.1)), (["--skip", "hot_pixels"], (0.5, 1))):
        process(
            tmp_path / "burst/00.dng", "-o", tmp_path / "out", "--scale", 1, "--no-repair", *flags
        )
        assert limits[0] < hp.read_burst(tmp_path / "out/merged.dng").frames[0, 0].max() < limits[1]


def test_a_wide_bracket_keeps_its_shadows_and_its_highlights(tmp_path):
    pictures, gains, noise = field.views(field.room(), 3), np.array([1, 8, 64]), (1e-4, 4e-8)
    numbers = field.expose(
        field.mosaics(pictures) * gains[:, None, None], noise, levels=field.LARGE_SENSOR
    )
    field.write(tmp_path / "burst", numbers, noise, field.LARGE_SENSOR, gains / 1000)
    process(tmp_path / "burst", "-o", tmp_path / "usual.dng")
    process(tmp_path / "burst", "-o", tmp_path / "full.dng", "--scale", 1)
    usual, own = (hp.read_burst(tmp_path / f"{name}.dng").frames[0] for name in ("usual", "full"))
    truth = torch.from_numpy(pictures[2]).movedim(2, 0)
    for part in (np.s_[:, 128:], np.s_[:, 20:64, 280:360]):
        assert (own - truth)[part].norm() < 1.02 * (hp.demosaic(usual) - truth)[part].norm()


def test_finished_pictures_of_an_odd_size(tmp_path):
    for index, view in enumerate(field.views(field.photo(size=SIZE), 3)):
        hp.write_picture(
            tmp_path / f"{index}.png", torch.from_numpy(view[:45, :63]).movedim(2, 0).sqrt()
        )
    process(*sorted(tmp_path.glob("*.png")), "-o", tmp_path / "out", "--scale", 3)
    large, first = pixels_of(tmp_path / "out/final.jpg"), pixels_of(tmp_path / "0.png")
    assert large.shape == (135, 189, 3) and abs(large.mean() - first.mean()) < 4


def test_an_opcode_keeps_its_place():
    deltas = area(1, 2, 3, 6) + np.array([2], ">u4").tobytes() + np.array([1, 2], ">f4").tobytes()
    opcode, small, large = (
        opcodes.Opcode(opcodes.DELTA_PER_ROW, deltas),
        np.zeros((4, 8, 1)),
        np.zeros((8, 16, 1)),
    )
    opcodes.apply_to_samples(opcode, small, 1)
    opcodes.apply_to_samples(opcodes.enlarged(opcode, 2), large, 1)
    assert small.any() and np.array_equal(large, small.repeat(2, 0).repeat(2, 1))


def test_what_cannot_be_done_is_refused_with_its_cause(tmp_path, monkeypatch):
    burst, out = save_burst(tmp_path / "burst"), tmp_path / "out"
    assert_one_error(
        hdrplus("process", burst, "-o", out, "--scale", 5), 2, "--scale takes 1, 2, 3 or 4"
    )
    other = write_camera_file(tmp_path / "x-trans.dng", sensor_numbers((48, 48)), XTRANS)
    result = hdrplus("process", other, "-o", out, "--scale", 1)
    assert_one_error(result, 2, "x-trans", "needs a Bayer mosaic", "leave out --scale")
    room = full_colour.bytes_at_scale(96 * 128, 4, 2) + (1 << 20)
    monkeypatch.setattr(full_colour, "available_memory", lambda: room)
    result = hdrplus("process", burst, "-o", out, "--scale", 4)
    assert_one_error(result, 1, "--scale 4 would need", "--scale 2 fits")
    monkeypatch.setattr(full_colour, "MAX_PIXELS", 20_000)
    assert_one_error(hdrplus("process", burst, "-o", out, "--scale", 2), 1, "256 x 192 pixels")
    assert not out.exists()


@pytest.mark.parametrize("scale", [1, 2, 3])
@pytest.mark.parametrize("height, width", [(60, 90), (256, 256), (400, 700)])
def test_it_is_metered_on_the_blocks_of_its_mosaic(height, width, scale):
    metadata, picture = hp.Metadata(), torch.zeros(3, 2 * scale * height, 2 * scale * width)
    usual = make_overview(torch.zeros(4, height, width), metadata)
    own = make_overview(picture, metadata.at_scale(scale))
    assert own.planes.shape[1:] == usual.planes.shape[1:]


@pytest.mark.xfail(
    reason="its dozen stars are on the threshold of a night sky, so each star moves the gain",
    raises=AssertionError,
    strict=True,
)
def test_a_small_picture_of_the_sky_is_as_bright_as_without_a_scale(data, tmp_path):
    from astropy.io import fits

    for path in sorted((data / "telescope").glob("*.fit*")):
        pixels, header = fits.getdata(path, header=True)
        top, left = (side // 4 * 2 - 256 for side in pixels.shape)
        fits.writeto(tmp_path / path.name, pixels[top : top + 512, left : left + 512], header)
    levels = []
    for flags in ((), ("--scale", 1)):
        hdrplus("process", tmp_path, "-o", tmp_path / "out" / "a.png", *flags)
        levels.append(pixels_of(tmp_path / "out" / "a.png").mean())
    assert levels[1] == pytest.approx(levels[0], rel=0.1)
