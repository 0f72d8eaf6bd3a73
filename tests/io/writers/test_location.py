"""Results without the place where they were taken."""

import subprocess

import pytest

from tests.support.camera import exiftool, sensor_numbers, tool, write_camera_file
from tests.support.commands import hdrplus

PLACE = ["-GPSLatitude=48.5", "-GPSLatitudeRef=N", "-XMP:GPSLatitude=48.5", "-XMP:City=Ulm"]


@pytest.fixture(scope="module")
def frame(tmp_path_factory):
    path = tmp_path_factory.mktemp("located") / "a.dng"
    write_camera_file(path, sensor_numbers(), exif={"ISO": 640})
    command = [tool("exiftool"), "-m", "-overwrite_original", *PLACE, path]
    subprocess.run(command, capture_output=True, check=True)
    return path


@pytest.mark.parametrize("flags", [[], ["--no-location"]])
def test_the_flag_takes_it_from_every_result(frame, tmp_path, flags):
    results = [tmp_path / f"a.{suffix}" for suffix in ("dng", "jpg", "png", "tif")]
    for path in results:
        assert hdrplus("process", frame, "-o", path, *flags).exit_code == 0
    for tags in exiftool(*results):
        assert tags["ExifIFD:ISO"] == 640
        assert any("GPS" in name or "City" in name for name in tags) == (not flags)
    assert (b"Ulm" in results[0].read_bytes()) == (not flags)


def test_a_rerun_with_other_flags_writes_again(frame, tmp_path):
    for flags, compression in (([], 7), (["--no-location"], 7), (["--uncompressed"], 1)):
        assert (
            "1 processed"
            in hdrplus("process", frame.parent, frame.parent, "-o", tmp_path, *flags).stdout
        )
        assert exiftool(*tmp_path.rglob("merged.dng"))[0]["IFD0:Compression"] == compression
