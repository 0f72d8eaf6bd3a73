"""One `Metadata` for each item of a batch."""

import warnings
from collections import Counter
from dataclasses import replace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_hdrplus as hp
from tests.support.bursts import random
from tests.support.scenes import frozen, noise_like, shot
from torch_hdrplus.core import uploads
from torch_hdrplus.finishing import finisher as finisher_module

pytestmark = pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
SIDE = 24


def numbers_differ(count=4):
    """Planes, and metadata that share a layout but no number."""
    planes, items = [], []
    for i in range(count):
        own, metadata = shot(rows=SIDE, columns=SIDE, seed=i)
        matrix = torch.tensor(metadata.colour_matrix) + 0.2 * (random(3, 3, seed=i) - 0.5)
        planes.append((own * (1 + i % 4)).clamp(max=0.9))
        items.append(
            replace(
                metadata,
                white_balance=None if i == 1 else (2 + 0.1 * i, 1.0, 1.8 - 0.01 * i),
                colour_matrix=None if i == 2 else tuple(map(tuple, matrix.tolist())),
                shading=1 + random(1 if i == 3 else 4, 3, 4, seed=i),
                noise=[1e-3 * random(4, 2, seed=i), None, (1e-4, 1e-5), random(2) / 99][i % 4],
                saturation=0.9 - 0.1 * (i % 4),
                frame_count=1 + i,
            )
        )
    return torch.stack(planes), items


def changed(*changes):
    planes, items = numbers_differ(len(changes))
    return planes, [replace(item, **change) for item, change in zip(items, changes, strict=True)]


GRBG, LATER_CROP = {"pattern": ("GR", "BG")}, {"crop": (3, 1, 14, 20), "orientation": 8}
BATCHES = {
    "numbers": numbers_differ,
    "patterns": lambda: changed(GRBG, {}, GRBG, {"pattern": ("BG", "GR")}),
    "orientations": lambda: changed(*({"orientation": turn} for turn in (6, 1, 3, 5))),
    "crops": lambda: changed(LATER_CROP, {"crop": (0, 2, 20, 14)}, LATER_CROP, {"size": (20, 14)}),
    "shading": lambda: changed({"shading": None}, {}, {"shading": 1 + random(4, 5, 2)}, {}),
    "developed": lambda: changed({}, {"developed": True}, {}, {"developed": True}),
}


def one_by_one(finisher, planes, items):
    return torch.stack([finisher(own, item) for own, item in zip(planes, items, strict=True)])


@pytest.mark.parametrize("backend", ["torch", "auto"])
@pytest.mark.parametrize("kind", BATCHES)
def test_each_item_is_finished_as_it_is_alone(kind, backend, device):
    planes, items = BATCHES[kind]()
    planes, finisher = planes.to(device), hp.Finisher(backend=backend).requires_grad_(False)
    alone = one_by_one(finisher, planes, items)
    torch.testing.assert_close(finisher(planes, items), alone, atol=2e-4, rtol=0)


def results_and_gradients(finish, planes, items):
    finisher, planes = hp.Finisher().to(planes.dtype), planes.clone().requires_grad_()
    noise, shading = (
        x.to(planes).clone().requires_grad_() for x in (items[0].noise, items[3].shading)
    )
    items = [replace(items[0], noise=noise), *items[1:3], replace(items[3], shading=shading)]
    pictures = finish(finisher, planes, items)
    leaves = [planes, noise, shading, *finisher.parameters()]
    return pictures, *torch.autograd.grad((pictures * noise_like(pictures)).sum(), leaves)


@pytest.mark.parametrize("kind", ["numbers", "crops", "orientations"])
def test_each_item_gets_the_gradients_that_it_gets_alone(kind):
    planes, items = BATCHES[kind]()
    together = results_and_gradients(hp.Finisher.__call__, planes.double(), items)
    torch.testing.assert_close(together, results_and_gradients(one_by_one, planes.double(), items))


def test_a_large_batch_gets_its_gradients_tile_by_tile(monkeypatch):
    planes, items = BATCHES["orientations"]()
    whole = results_and_gradients(hp.Finisher.__call__, planes, items)
    monkeypatch.setattr(finisher_module, "tile_side", lambda planes, tracked: SIDE // 2)
    tiled = results_and_gradients(hp.Finisher.__call__, planes, items)
    for ours, theirs in zip(tiled, whole, strict=True):
        assert (ours - theirs).norm() <= 1e-2 * theirs.norm() + 1e-4


def test_the_list_is_flat_or_nested_as_the_batch_is():
    planes, items = changed({}, GRBG, {}, {}, GRBG, {})
    finisher, grid = hp.Finisher().requires_grad_(False), planes.unflatten(0, (2, 3))
    expected = finisher(planes, items)
    for metadata in (items, [items[:3], tuple(items[3:])]):
        assert torch.equal(finisher(grid, metadata), expected.unflatten(0, (2, 3)))
    torch.testing.assert_close(finisher(planes[0], items[:1]), expected[0], atol=2e-4, rtol=0)


def test_parts_take_the_overview_of_their_own_picture():
    planes, items = changed(GRBG, {"orientation": 6}, GRBG, {"crop": (2, 2, 20, 18)})
    finisher = frozen()

    def part(planes, metadata):
        overview = finisher.overview(planes, metadata)
        return finisher(planes[..., 2:9, 3:], metadata, overview=overview, origin=(2, 3))

    torch.testing.assert_close(
        part(planes, items), one_by_one(part, planes, items), atol=2e-4, rtol=0
    )


def test_only_a_missing_white_balance_warns():
    planes, items = numbers_differ()
    with pytest.warns(hp.HDRPlusWarning, match="no white balance"):
        frozen()(planes, items)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        frozen()(planes[2:], items[2:])


@pytest.mark.compiles
def test_it_compiles_to_one_graph():
    planes, items = changed({}, {"white_balance": (2, 1, 2), "orientation": 3})
    finisher = hp.Finisher(look=False, hot_pixels=False, highlights=False).requires_grad_(False)
    compiled = torch.compile(finisher, backend="eager", fullgraph=True)
    torch.testing.assert_close(compiled(planes, items), finisher(planes, items))


class Traffic(TorchDispatchMode):
    """Counts by name the ops on the meta device that are not views, and the copies to it."""

    def __init__(self):
        super().__init__()
        self.ops, self.uploads = Counter(), 0

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **(kwargs or {}))
        inputs, outputs = (
            [x for x in tree_leaves(tree) if isinstance(x, torch.Tensor)]
            for tree in ((args, kwargs), result)
        )
        if any(x.is_meta for x in outputs) and not op.is_view:
            self.ops[op.overloadpacket.__name__] += 1
            self.uploads += any(not x.is_meta for x in inputs)
        return result


def test_uploads_and_launches_do_not_grow_with_the_batch():
    counts = []
    for count in (4, 12):
        planes, items = numbers_differ(count)
        planes, finisher = planes.to("meta"), hp.Finisher()
        with Traffic() as traffic:
            finisher(planes, items)
        counts.append(traffic.ops)
        # One for the settings, which need gradients, and one for all else.
        assert traffic.uploads == 2
    assert counts[0] == counts[1]


def test_numbers_that_travel_together_give_the_same_results_and_gradients(monkeypatch):
    planes, items = BATCHES["patterns"]()
    direct = results_and_gradients(hp.Finisher.__call__, planes, items)
    monkeypatch.setattr(uploads, "_has_arrived", lambda tensor, like: False)
    torch.testing.assert_close(results_and_gradients(hp.Finisher.__call__, planes, items), direct)


# Parts of the names of what `torch.use_deterministic_algorithms` lists as raising on CUDA.
NONDETERMINISTIC = (
    *("avg_pool3d", "adaptive_", "fractional_", "max_unpool", "upsample", "reflection_pad"),
    *("replication_pad", "nll_loss", "ctc_loss", "embedding_bag", "put_", "histc", "bincount"),
    *("median", "kthvalue", "grid_sampler", "cumsum", "scatter_reduce"),
)


def test_it_works_with_deterministic_algorithms(device):
    planes, items = BATCHES["orientations"]()
    on_meta, finisher = planes.to("meta").requires_grad_(), hp.Finisher().to("meta")
    with Traffic() as traffic:
        finisher(on_meta, items).sum().backward()
    assert "convolution_backward" in traffic.ops
    assert not [op for op in traffic.ops if any(part in op for part in NONDETERMINISTIC)]

    torch.use_deterministic_algorithms(True)
    try:
        runs = [results_and_gradients(hp.Finisher.__call__, planes.to(device), items) for _ in "ab"]
    finally:
        torch.use_deterministic_algorithms(False)
    torch.testing.assert_close(*runs, atol=0, rtol=0)


ONE = hp.Metadata(white_balance=(1, 1, 1))


@pytest.mark.parametrize(
    ("batch", "metadata", "message"),
    [
        ((3,), [ONE] * 2, r"metadata holds 2, but must hold 3"),
        ((3,), [], r"metadata holds 0, but must hold 3"),
        ((), [ONE] * 4, r"metadata holds 4, but must hold 1"),
        ((2, 3), [ONE] * 2, r"must hold 6 .* \(2, 3\)"),
        ((2, 3), [[ONE] * 2] * 3, r"metadata holds 3, but must hold 2"),
        ((2, 3), [[ONE] * 3, [ONE] * 2], r"metadata\[1\] holds 2, but must hold 3"),
        ((2, 3), [[ONE] * 3, ONE], r"metadata\[1\] is a Metadata"),
        ((2,), [ONE, None], r"metadata\[1\] must be a Metadata, not NoneType"),
        ((2,), {"white_balance": (1, 1, 1)}, "or a list with one for each item .* not dict"),
        ((2,), [ONE, replace(ONE, white_balance=(1, 1))], r"metadata\[1\]: white_balance"),
        ((2,), [ONE, replace(ONE, pattern=None)], r"metadata\[1\]: merged must be \(\.\.\., 3,"),
        ((2,), [replace(ONE, noise=torch.ones(2, 4, 2))] * 2, r"metadata\[0\]: noise"),
        ((2,), [ONE, replace(ONE, noise=hp.NoiseMap(torch.ones(4, 6)))], "only the merges"),
        ((2,), [ONE, replace(ONE, crop=(0, 0, 99, 4))], r"metadata\[1\]: the crop"),
        ((2,), [ONE, replace(ONE, orientation=6)], "item 0 .* is 8x12 and item 1 is 12x8"),
        ((2,), [ONE, replace(ONE, crop=(0, 0, 4, 4))], "item 0 .* is 8x12 and item 1 is 4x4"),
    ],
)
def test_a_list_that_does_not_fit_is_refused_with_the_item_at_fault(batch, metadata, message):
    with pytest.raises(hp.ArgumentError, match=message):
        frozen()(torch.zeros(*batch, 4, 4, 6), metadata)


def test_patterns_of_two_sizes_cannot_share_an_overview():
    with pytest.raises(hp.ArgumentError, match="differ in size"):
        hp.Finisher.overview(torch.zeros(2, 4, 4, 6), [ONE, replace(ONE, pattern=("RGBG",))])
