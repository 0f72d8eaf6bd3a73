"""The solver's linear algebra, against dense matrices and known answers."""

import numpy as np
import pytest
import torch

from tests.support.bursts import random
from torch_hdrplus.resolving.interface import checked_layout
from torch_hdrplus.resolving.numbers import Numbers, ResolvingFactors
from torch_hdrplus.resolving.prior import Precision, make_prior, roots_of
from torch_hdrplus.resolving.sampling import sampler_for, slopes_for
from torch_hdrplus.resolving.solve import divide

LAYOUTS = [(4, "RGGB", 1), (4, "GBRG", 1), (4, "BGGR", 2), (3, None, 2), (1, None, 2)]
each_layout = pytest.mark.parametrize("layout", [checked_layout(*each) for each in LAYOUTS])


def uniform(*shape, seed=0):
    return random(*shape, seed=seed, dtype=torch.float64)


def picture_for(layout, blocks=3):
    side = 8 * blocks * layout.stride
    return uniform(1, max(layout.colours) + 1, side, side, seed=1)


@each_layout
def test_a_sample_is_the_mean_of_the_moved_scene_over_its_pixel(layout):
    def scene(colour, y, x):
        return np.cos(0.2 * y + 0.13 * x + colour)

    fractions, picture = uniform(1, 3, 3, 2, 2) - 0.5, picture_for(layout)
    colours, y, x = np.indices(picture.shape[1:])
    picture[0] = torch.from_numpy(scene(colours, y, x))
    found = sampler_for(fractions, layout).sample(picture)[0, 1, 1].numpy()
    for frame, plane, row, column in np.ndindex(found.shape):
        place = layout.period * (8 + np.array([row, column]) - fractions[0, 1, 1, frame].numpy())
        corner = layout.scale * (place + layout.sites[plane])
        points = corner[:, None, None] + np.indices((layout.scale, layout.scale))
        expected = scene(layout.colours[plane], *points).mean()
        assert abs(found[frame, plane, row, column] - expected) < 0.01


@each_layout
def test_spreading_is_the_transpose_of_sampling(layout):
    A, picture = sampler_for(uniform(1, 3, 3, 2, 2) - 0.5, layout), picture_for(layout)
    samples = uniform(*A.sample(picture).shape, seed=2)
    torch.testing.assert_close(
        (A.sample(picture) * samples).sum(), (picture * A.spread(samples)).sum()
    )


@each_layout
def test_the_slopes_say_how_the_samples_change_with_the_motion(layout):
    y, x = torch.meshgrid(*[torch.arange(24.0 * layout.stride).double()] * 2, indexing="ij")
    picture = (3 * y - 2 * x).expand_as(picture_for(layout)) / layout.stride
    down, across = (
        a.sample(picture)[0, 1, 1] for a in slopes_for(uniform(1, 3, 3, 2, 2) / 4, layout)
    )
    assert (down + 3).abs().max() < 0.4 and (across - 2).abs().max() < 0.4


def largest_eigenvalue(apply, like):
    vector = uniform(*like.shape, seed=3) - 0.5
    for _ in range(40):
        vector = apply(vector / vector.norm())
    return vector.norm()


@each_layout
def test_no_direction_curves_more_than_the_bounds_say(layout):
    A, picture = sampler_for(uniform(1, 2, 2, 3, 2) - 0.5, layout), picture_for(layout, 2)
    weights = (8 * uniform(*A.sample(picture).shape, seed=2)).exp()
    k = Numbers(*ResolvingFactors().double().table()[0, 0])
    prior = make_prior(
        roots_of(picture)[0], picture, 1e-3 * torch.ones_like(picture[:, :1]), picture[:, :1], k
    )

    def step(u):
        curvature = A.spread(weights * A.sample(u)) + prior.gradient(u) - prior.pull
        return divide(curvature, A.bound(weights), prior.bound())

    assert 0.3 < largest_eigenvalue(step, picture) < 1.02


@pytest.mark.parametrize("channels", [1, 3])
def test_the_division_at_each_pixel(channels):
    diagonal, luma, chroma = uniform(1, channels, 1, 1) + 0.1, 5.0, 0.7
    gradient = uniform(1, channels, 1, 1, seed=1)
    matrix = (diagonal.flatten() + chroma).diag() + (luma - chroma) / channels
    found = divide(gradient, diagonal, Precision(luma, chroma))
    torch.testing.assert_close(found.flatten(), torch.linalg.solve(matrix, gradient.flatten()))
