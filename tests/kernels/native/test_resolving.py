"""The C++ kernel of the full-colour merge against the torch ops, on every instruction set here."""

import re

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, shifted
from torch_hdrplus.kernels.native import library
from torch_hdrplus.resolving import prior
from torch_hdrplus.resolving.numbers import Numbers

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")


def burst(planes, height, width, seed=0):
    side, moves = 1 + (planes == 4), [(0, 0), (1.3, -2.2), (-0.6, 0.5), (4.4, 3.1)]
    clean = shifted(moves, side * height, side * width, planes // side**2, seed)
    clean[2, :, :9, 5:14] = 1
    return noisy(hp.pack(clean[:, 0], "RGGB") if planes == 4 else clean, (1e-4, 1e-6))


def resolved(backend, *given, **options):
    return (
        hp.HDRPlus.from_preset("adaptive", backend)
        .requires_grad_(False)
        .super_resolve(*given, **options)
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_same_picture_at_any_size_and_layout(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    planes, scale = [(4, 1), (4, 2), (3, 2), (1, 2)][seed % 4]
    frames = burst(planes, int(rng.integers(1, 30)), int(rng.integers(1, 40 if seed < 4 else 280)))
    options = {"scale": scale, "pattern": ["RGGB", "GRBG", "GBRG", "BGGR"][rng.integers(4)]}
    options["motion"] = hp.HDRPlus.from_preset("adaptive").align(frames, seed % 3)
    if seed % 3 == 1:
        times = torch.tensor([2, 1, 1.5, 0.5])
        options["bracket"] = hp.Bracket(1 / times, 1 / times, 1 / times**2)
        options["mask"] = torch.tensor([True, True, False, True])
    frames[-1, 0, 0, 0] = torch.nan
    given = frames, (1e-4, 1e-6), seed % 3
    expected = resolved("torch", *given, **options)
    for name in library.LIBRARIES:
        monkeypatch.setattr(library, "chosen", name)
        torch.testing.assert_close(
            resolved("native", *given, **options), expected, atol=3e-5, rtol=0
        )


def test_the_same_picture_at_any_number_of_threads():
    frames, threads, results = burst(4, 90, 100), torch.get_num_threads(), []
    try:
        for count in (1, 3):
            torch.set_num_threads(count)
            results.append(resolved("native", frames, NOISE, scale=2))
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*results, atol=1e-6, rtol=0)


def test_an_edited_equation_takes_effect(monkeypatch):
    frames = random(3, 4, 12, 12)
    monkeypatch.setattr(prior, "FLOOR", 0.5)
    with pytest.warns(hp.HDRPlusWarning, match="the full-colour merge gives other results"):
        found = resolved("auto", frames, NOISE)
    torch.testing.assert_close(found, resolved("torch", frames, NOISE))


def test_the_kernel_takes_the_numbers_in_their_order():
    code = (library.FOLDER / "resolving" / "piece.h").read_text()
    (body,) = re.findall(r"struct RoundNumbers {(.*?)};", code, re.DOTALL)
    assert tuple(re.findall(r"(\w+)[,;]", body)) == Numbers._fields
