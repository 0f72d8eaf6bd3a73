import pytest
import torch

import torch_hdrplus as hp
from tests.support import googles_picture, looks
from tests.support.scenes import frozen
from torch_hdrplus.finishing.simplified import finish_minimal
from torch_hdrplus.io.libraw_develop import develop
from torch_hdrplus.learning import psnr


def test_googles_merge_finishes_closer_to_googles_picture_than_the_papers_way(data):
    pictures = googles_picture.finishes(data / "google-result")
    full, paper = (
        googles_picture.colour_difference(pictures[name], pictures["google"]).mean()
        for name in ("full", "paper")
    )
    assert full < 0.5 * paper


def test_the_window_has_readable_wood_coloured_glass_white_highlights_and_no_blotches(data):
    pictures = looks.finishes(hp.read_burst(data / "window"))
    minimal, paper, full = (
        looks.window_figures(picture, pictures["minimal"]) for picture in pictures.values()
    )
    assert full["woodwork lightness"] > 3 * minimal["woodwork lightness"]
    assert full["glass chroma"] > 0.9 * minimal["glass chroma"]
    assert full["tint of clipped glass"] < 1
    assert full["colour blotches on the wall"] < 0.5 * paper["colour blotches on the wall"]
    assert full["% of pixels black"] < 0.1


@pytest.mark.parametrize("light", [looks.DAYLIGHT, looks.NIGHT])
def test_daylight_and_night_come_out_well_exposed_and_without_a_cast(light):
    burst = looks.synthetic("astronaut", *light)
    picture = looks.lab(looks.finishes(burst)["full"])
    original = looks.lab(looks.finishes(looks.synthetic("astronaut", 1, (1e-6, 1e-8)))["minimal"])
    assert 35 < picture[..., 0].mean() < 60
    assert abs(picture - original).mean() < 8
    assert abs((picture - original)[..., 1:].mean((0, 1))).max() < 4


@pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
@pytest.mark.parametrize(
    "name", ["canon_magiclantern_colorchart.dng", "canon_g1_cmyg.crw", "canon_6d_linear_lossy.dng"]
)
def test_without_a_look_a_cameras_file_has_libraws_colours(name, data):
    burst = hp.read_burst(data / "cameras" / name, noise=(1e-4, 1e-6))
    ours = frozen(look=False)(burst.frames[0], burst.metadata)
    theirs = finish_minimal(develop(burst.frames[0], burst.metadata))
    assert psnr(*(torch.nn.functional.avg_pool2d(image, 16) for image in (ours, theirs))) > 36
