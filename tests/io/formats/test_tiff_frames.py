"""Files that hold several frames."""

import numpy as np
import pytest
import tifffile
import torch

import torch_hdrplus as hp
from tests.support.camera import camera_tags, expose, scene, sensor_numbers, write_camera_file
from tests.support.commands import hdrplus
from torch_hdrplus.io.formats.codecs.decoders import SELECTS_FRAMES

FRAMES = [expose(scene(48, 64), noise=(1e-3, 1e-5), seed=seed) for seed in range(4)]
NOISE = (1e-3, 1e-5)


def write_frames(path, frames=FRAMES, layout="pages", each=lambda _: {}, photometric=32803, **tags):
    preview = np.zeros((8, 8, 3), np.uint8)
    with tifffile.TiffWriter(path) as tiff:
        for index, pixels in enumerate(frames):
            entries = camera_tags(**(tags | each(index)))
            if layout == "previews" or (layout == "subifds" and not index):
                count = len(frames) if layout == "subifds" else 1
                tiff.write(preview, subfiletype=1, subifds=count, extratags=entries, metadata=None)
            options = {"photometric": photometric, "subfiletype": 2 * (layout == "numbered")}
            tiff.write(pixels, extratags=entries, metadata=None, **options)
    return path


@pytest.mark.parametrize("layout", ["pages", "numbered", "subifds", "previews"])
def test_they_are_read_as_the_same_frames_in_files_of_their_own(tmp_path, layout):
    files = [write_camera_file(tmp_path / f"{n}.dng", pixels) for n, pixels in enumerate(FRAMES)]
    burst = hp.read_burst(path := write_frames(tmp_path / "all.dng", layout=layout), reference=3)
    assert torch.equal(burst.frames, hp.read_burst(files).frames)
    assert (burst.reference, burst.paths, burst.metadata.frame_count) == (3, (path,) * 4, 4)


def test_each_has_its_own_levels_and_exposure(tmp_path):
    frames = [expose(scene(48, 64) / 4 * 2**stops) + 10 * stops for stops in range(3)]

    def each(stops):
        levels = {"BlackLevel": 64 + 10 * stops, "WhiteLevel": 1023 + 10 * stops}
        return {"ExposureTime": 2**stops / 100, **levels}

    burst = hp.read_burst(write_frames(tmp_path / "a.dng", frames, each=each))
    assert burst.bracket.white.tolist() == [1, 0.5, 0.25]
    assert (burst.frames - burst.frames[0]).abs().max() < 1e-3


def test_a_long_burst_is_whole_and_one_beyond_the_limit_is_refused(tmp_path):
    small = [sensor_numbers((4, 4))]
    assert len(hp.read_burst(write_frames(tmp_path / "a.dng", small * 70)).frames) == 70
    with pytest.raises(hp.LimitError, match="limit of 1024"):
        hp.read_burst([tmp_path / "a.dng"] * 15)


def test_frames_of_another_size_are_pointed_out(tmp_path):
    with pytest.warns(hp.HDRPlusWarning, match="another size"):
        burst = hp.read_burst(write_frames(tmp_path / "a.dng", [FRAMES[0][:, :32], *FRAMES[:2]]))
    assert burst.frames.shape == (2, 4, 24, 32)


@pytest.mark.parametrize("frame, into", [(2, 0), (2, 30), (3, 2000)])
def test_a_file_that_is_cut_after_some_of_its_frames_is_refused(tmp_path, frame, into):
    with tifffile.TiffFile(path := write_frames(tmp_path / "a.dng")) as tiff:
        end = tiff.pages[frame].offset + into
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(hp.ReadError, match=r"a\.dng.*truncated"):
        hp.read_burst(path)


def test_a_lone_frame_before_a_missing_one_is_read_with_a_warning(tmp_path):
    with tifffile.TiffFile(path := write_frames(tmp_path / "a.dng")) as tiff:
        end = tiff.pages[1].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.warns(hp.HDRPlusWarning, match="may be truncated"):
        assert len(hp.read_burst(path).frames) == 1


def test_the_pages_of_a_tiff_picture(tmp_path):
    pages = sensor_numbers((3, 24, 32, 3)) / np.float32(1000)
    tifffile.imwrite(tmp_path / "a.tif", pages, photometric="rgb")
    frames = hp.read_burst(tmp_path, noise=NOISE).frames
    assert torch.equal(frames, torch.from_numpy(pages).permute(0, 3, 1, 2))


@pytest.mark.skipif(not SELECTS_FRAMES, reason="this rawpy gives only the first frame")
def test_a_makers_raw_gives_the_frames_that_its_directories_show(tmp_path):
    tags = {"Make": "PENTAX", "Model": "PENTAX K10D", "DNGVersion": None, "ColorMatrix1": None}
    options = {"noise": NOISE, "white_balance": (2, 1, 1.5)}
    files = [write_frames(tmp_path / f"{n}.pef", [each], **tags) for n, each in enumerate(FRAMES)]
    burst = hp.read_burst(write_frames(tmp_path / "all.pef", **tags), **options)
    assert torch.equal(burst.frames, hp.read_burst(files, **options).frames)
    with pytest.warns(hp.HDRPlusWarning, match="further raw frames"):
        hp.read_burst(write_frames(tmp_path / "all.pef", photometric=1, **tags), **options)


def test_the_commands_count_them(tmp_path):
    path = write_frames(tmp_path / "a.dng")
    assert "4 of 64 x 48" in hdrplus("info", path).stdout
    assert "4 frames of" in hdrplus("process", path, "-o", tmp_path / "out").stdout
