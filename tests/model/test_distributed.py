"""DistributedDataParallel on two CPU processes."""

import subprocess
import sys

import torch
from torch.nn.parallel import DistributedDataParallel

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted

PRESETS = ("paper", "tuned", "adaptive", "deep")
# Frames, planes and arguments of each step. A step fails if the one before left a parameter out.
STEPS = [(1, 4, {}), (3, 4, {"tau": 30.0, "s": 1.0}), (1, 36, {}), (3, 3, {}), (2, 4, {})]


def train(model, ranks):
    deep = getattr(model, "module", model).network is not None
    optimiser = torch.optim.SGD(model.parameters(), lr=0.01 if deep else 1.0)
    for count, planes, arguments in STEPS:
        planes = 1 if deep and planes > 4 else planes
        optimiser.zero_grad()
        for rank in ranks:
            clean = shifted([(0, 0)] * count, 24, 32, planes, seed=rank)
            error = model(noisy(clean, seed=rank), NOISE, **arguments) - clean[0]
            (error.square().mean().log() / len(ranks)).backward()
        optimiser.step()
    return [parameter.detach() for parameter in model.parameters()]


def test_two_processes_learn_what_one_does(tmp_path, request):
    command = [sys.executable, "-m", "tests.model.test_distributed", tmp_path]
    workers = [subprocess.Popen([*command, rank], cwd=request.config.rootpath) for rank in "01"]
    try:
        expected = [train(hp.HDRPlus.from_preset(preset), (0, 1)) for preset in PRESETS]
        assert [worker.wait(120) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    for rank in "01":
        torch.testing.assert_close(torch.load(tmp_path / rank), expected, atol=1e-4, rtol=0)


if __name__ == "__main__":
    folder, rank = sys.argv[1], int(sys.argv[2])
    store = torch.distributed.FileStore(f"{folder}/store", 2)
    torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2)
    models = [DistributedDataParallel(hp.HDRPlus.from_preset(preset)) for preset in PRESETS]
    torch.save([train(model, [rank]) for model in models], f"{folder}/{rank}")
    torch.distributed.destroy_process_group()
