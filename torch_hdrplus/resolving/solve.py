"""The full-colour merge of one piece: a few rounds of weighted least squares.

    minimise over x:  Σ over the frames z of (y_z - A_z x)ᵀ W_z (y_z - A_z x)  +  prior(x)

Each round refines the motion in A, weighs the samples anew, and takes some steps downhill.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.motion import refine_motion
from torch_hdrplus.resolving.neighbours import local_mean, neighbour
from torch_hdrplus.resolving.numbers import Numbers
from torch_hdrplus.resolving.observations import Piece, cut_samples, variance_at
from torch_hdrplus.resolving.prior import Precision, make_prior, roots_of, split_luma
from torch_hdrplus.resolving.sampling import sampler_for
from torch_hdrplus.resolving.weights import weigh

STEPS = 4


def solve_round(piece: Piece, picture: Tensor, motion: Tensor, k: Numbers) -> tuple[Tensor, Tensor]:
    """A better picture and motion. The first round gets the piece's `start` and `motion`."""
    motion = refine_motion(piece, picture, motion, k)
    return improve(piece, picture, motion, k), motion


def improve(piece: Piece, picture: Tensor, motion: Tensor, k: Numbers) -> Tensor:
    """One round's steps. They change the picture's roots by u, and so the picture by slope * u."""
    roots, slope = roots_of(picture)
    noise = noise_of_roots(piece, picture, slope)
    count = piece.present.sum(1)[:, None, None, None]
    doubt = F.interpolate(piece.doubt[:, None], scale_factor=BLOCK * piece.layout.stride)
    prior = make_prior(roots, roots_of(piece.start)[0], noise / count, doubt, k)

    samples = cut_samples(piece, motion)
    A = sampler_for(samples.fractions, piece.layout)
    predicted = A.sample(picture)
    residual, variance = samples.values - predicted, variance_at(piece, predicted)
    W, evidence = weigh(piece, samples, residual, variance, prior.contrast / noise, k)

    # Polyak's heavy ball. As `bound` is at least the curvature, no `k.step` below 1 can diverge.
    bound = slope.square() * A.bound(W), prior.bound()
    u = velocity = torch.zeros_like(picture)
    for _ in range(STEPS):
        gradient = slope * A.spread(W * (A.sample(slope * u) - residual)) + prior.gradient(u)
        velocity = k.momentum * velocity - (1 + k.momentum) * 2 * k.step * divide(gradient, *bound)
        u = u + velocity
    if piece.layout.pattern is not None:
        u = without_zipper(u, piece.layout.scale)

    # With no evidence, as from a tripod or on a moving thing, the demosaicked merge stands.
    share = (evidence + k.least_share * k.half_evidence) / (evidence + k.half_evidence)
    share = F.interpolate(local_mean(share), scale_factor=piece.layout.stride)
    return torch.lerp(piece.start, picture + slope * u, share)


def without_zipper(change: Tensor, scale: int) -> Tensor:
    """The change, less the chroma that alternates from one pixel of the sensor to the next.

    Real frames never fit A exactly, and along a sharp edge the misfit would turn into such chroma.
    """
    luma, chroma = split_luma(change)
    for down, across in ((scale, 0), (0, scale)):
        near, far = (
            neighbour(chroma, n * down, n * across) + neighbour(chroma, -n * down, -n * across)
            for n in (1, 2)
        )
        chroma = (10 * chroma + 4 * near - far) / 16
    return luma + chroma


def noise_of_roots(piece: Piece, picture: Tensor, slope: Tensor) -> Tensor:
    """`(B, 1, rows, columns)` the variance of one frame's noise, as a mean over the planes."""
    shot, read = (
        F.interpolate(each.movedim(-1, 1), scale_factor=BLOCK * piece.layout.stride)
        for each in (piece.shot, piece.read)
    )
    variances = [
        (shot[:, plane] * picture[:, colour].relu() + read[:, plane]) / slope[:, colour].square()
        for plane, colour in enumerate(piece.layout.colours)
    ]
    return torch.stack(variances, 1).mean(1, keepdim=True)


def divide(gradient: Tensor, by_channel: Tensor, precision: Precision) -> Tensor:
    """Solve (diag(by_channel) + precision) v = gradient at each pixel (Sherman and Morrison)."""
    inverse = 1 / (by_channel + precision.chroma)
    luma = (inverse * gradient).mean(1, keepdim=True)
    luma = luma / (inverse * (by_channel + precision.luma)).mean(1, keepdim=True)
    return inverse * (gradient - (precision.luma - precision.chroma) * luma)
