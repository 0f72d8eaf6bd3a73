import pickle

import numpy as np
import pytest
import torch
from skimage.metrics import structural_similarity

import torch_hdrplus as hp
from tests.support.kpn_files import arrays
from torch_hdrplus.learning import KPNDataset, evaluate, kpn_burst, open_dataset


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", ["C", "F"])
def test_bursts_are_those_of_the_file(tmp_path, colour, save, order):
    stored = arrays(colour=colour)
    save(tmp_path / "set.npz", **{k: np.asarray(v, order=order) for k, v in stored.items()})
    dataset = open_dataset(tmp_path / "set.npz")
    assert dataset.names == ["gain 2/000", "gain 2/001", "gain 2/002"]
    for index in (2, 0, 1):
        example = dataset.example(index)
        last = np.s_[..., -1] if colour else np.s_[...]
        assert np.array_equal(example.burst.frames[5, -1], stored["noisy"][index, :, :, 5][last])
        assert np.array_equal(example.target[-1], stored["truth"][index][last])
        assert example.burst.noise[0].tolist() == pytest.approx([10**-2.2, 10**-3.6])
        assert example.white_level == stored["white_level"][index]
    assert torch.equal(pickle.loads(pickle.dumps(dataset))[1]["frames"], dataset[1]["frames"])


def test_the_official_grey_file_gives_blocks_two_to_five(tmp_path):
    stored = arrays(438, size=(2, 2), frames=2)
    np.savez(tmp_path / "grey.npz", **stored)
    dataset = KPNDataset(tmp_path / "grey.npz")
    assert len(dataset) == 4 * 73
    for name, row in (("gain 1/000", 146), ("gain 4/001", 293), ("gain 8/072", 437)):
        assert np.array_equal(dataset[dataset.names.index(name)]["target"][0], stored["truth"][row])
    assert dataset.scene(0) == dataset.scene(73) != dataset.scene(1)


def test_a_folder_of_colour_files(tmp_path):
    for gain in (1, 2):
        np.savez(tmp_path / f"{gain}.npz", **arrays(2, colour=True))
    assert len(set(open_dataset(tmp_path).names)) == 4


def test_scores_follow_the_protocol(tmp_path):
    stored = arrays()
    np.savez(tmp_path / "set.npz", **stored)

    def view(values):
        x = np.clip(values / stored["white_level"][:, None, None], 0, 1)[:, 8:-8, 8:-8]
        return np.where(x < 0.0031308, 12.92 * x, 1.055 * x ** (1 / 2.4) - 0.055)

    errors = ((view(stored["noisy"][..., 0]) - view(stored["truth"])) ** 2).mean((1, 2))
    result = evaluate(hp.HDRPlus(), KPNDataset(tmp_path / "set.npz"))
    assert result.mean("reference_psnr") == pytest.approx(-10 * np.log10(errors).mean(), abs=1e-3)
    assert result.mean("merged_psnr") > result.mean("reference_psnr") + 5
    wang = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 1}
    pairs = zip(view(stored["noisy"][..., 0]), view(stored["truth"]), strict=True)
    similarity = np.mean([structural_similarity(*pair, **wang) for pair in pairs])
    assert result.mean("reference_ssim") == pytest.approx(similarity, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": None}, "lacks truth"),
        ({"truth": np.zeros((3, 5, 5))}, "neither"),
        ({"sig_read": np.ones(2)}, "one number per burst"),
        ({"noisy": np.array([{}])}, "lacks noisy"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    np.savez(
        tmp_path / "set.npz", **{k: v for k, v in (arrays() | change).items() if v is not None}
    )
    with pytest.raises(hp.ReadError, match=message):
        KPNDataset(tmp_path / "set.npz")


def test_a_damaged_file_gives_only_read_errors(tmp_path):
    path, rng, refused = tmp_path / "set.npz", np.random.default_rng(0), 0
    np.savez_compressed(path, **arrays(1, size=(2, 2)))
    whole = path.read_bytes()
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] ^= 1 << rng.integers(8)
        path.write_bytes(
            damaged[: rng.choice([len(whole), rng.integers(len(whole))], p=(0.9, 0.1))]
        )
        try:
            KPNDataset(path).example(0)
        except hp.ReadError:
            refused += 1
    assert refused > 50


def test_synthesis():
    example = kpn_burst(torch.full((1, 528, 528), 0.5), gain=4, seed=0)
    level = 0.5**2.2 * example.white_level
    assert example.burst.frames.shape == (8, 1, 100, 100)
    assert torch.allclose(example.target, torch.tensor(level))
    assert example.burst.frames.var() == pytest.approx(10**-1.8 * level + 10**-2.88, rel=0.02)
    assert example.burst.frames.min() < 0


def test_synthesis_shifts():
    ramp = torch.linspace(0, 1, 168).expand(1, 528, -1) ** (1 / 2.2)
    shifts = []
    for seed in range(60):
        example = kpn_burst(ramp, seed=seed)
        if example.white_level > 0.3:
            offsets = example.burst.frames.mean((1, 2, 3)) - example.target.mean()
            shifts.append(offsets / example.white_level * 167 / 4)
    sizes = torch.stack(shifts).abs()
    assert sizes[:, 0].max() < 0.5
    assert 12 < sizes.max() < 16.5
    assert (sizes[:, 1:] > 2.5).float().mean() == pytest.approx(1.5 / 8 * 13.5 / 16, abs=0.07)
