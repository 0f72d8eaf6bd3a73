"""The work that tests/devices/test_pretended.py gives to a process of its own."""

from dataclasses import replace
from unittest.mock import patch

import torch

import torch_hdrplus as hp
from tests.support import pretend_gpu
from tests.support.bursts import NOISE, noisy, shifted
from tests.support.commands import hdrplus
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.io.folders.bursts import Source
from torch_hdrplus.pipeline.inspection import Inspector
from torch_hdrplus.pipeline.overlays import Kind, Overlay
from torch_hdrplus.pipeline.processor import Processor
from torch_hdrplus.pipeline.recipe import Recipe

device = torch.device("cpu")


def begin(name):
    global device
    torch.set_num_threads(1)
    device = pretend_gpu.install(name)
    torch.cuda.is_current_stream_capturing = lambda: False
    torch.cuda.set_device = lambda device: None
    torch.cuda.empty_cache = lambda: None


def findings(task, *arguments):
    pretend_gpu.found.clear()
    task(*arguments)
    assert pretend_gpu.found.pop("used")
    return {kind: sorted(places) for kind, places in pretend_gpu.found.items()}


def commit_every_fault():
    code = """
        x = torch.logspace(0, 1, 3, device=device) + torch.ones(3)
        x.double().sum().item(), torch.ones(2).to(device)
    """
    program = compile("if True:" + code, "/torch_hdrplus/faults.py", "exec")
    return findings(exec, program, {"torch": torch, "device": device})


def _frames(planes=4, side=48):
    return noisy(shifted([(0, 0), (1.3, -2), (-1, 0.5)], side, side, planes))


def _first_burst(stand_in):
    return min((stand_in / "bursts").iterdir())


def _run(*arguments):
    result = hdrplus(*arguments, "--device", device)
    assert result.exit_code == 0, result.stderr


def commands(stand_in, folder):
    burst = _first_burst(stand_in)
    _run("process", burst, "-o", folder / "usual", "--diagnostics")
    _run("process", burst, "-o", folder / "deep", "--preset", "deep", "--finish", "paper")
    _run("process", burst, "-o", folder / "full", "--scale", "1")
    for index, frame in enumerate(_frames(3, 64)):
        hp.write_picture(folder / f"{index}.png", frame.clamp(0, 1))
    _run("process", *sorted(folder.glob("*.png")), "-o", folder / "finished")


def bracket(stand_in, folder):
    times = torch.tensor([1.0, 1, 4, 4])
    clean = 0.5 * shifted([(0, 0)] * 4, 64, 64, 4) * times[:, None, None, None]
    frames = noisy(clean, (1e-4, 1e-6)).clamp(max=1) / times[:, None, None, None]
    burst = replace(
        hp.read_burst(_first_burst(stand_in), reference=0),
        frames=frames,
        bracket=hp.Bracket(1 / times, 1 / times, 1 / times**2),
    )
    model = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    for reading in ({}, {"reference": 0}):
        Processor(model=model, finisher=hp.Finisher(), reading=reading).best_merge(burst, device)


def viewer(stand_in, folder):
    inspector = Inspector(Source(folder, _first_burst(stand_in)), {}, device)
    for kind in Kind:
        inspector.whole(Recipe(), 50, Overlay(kind, 1), lambda stage: None)
        inspector.crop(Recipe(), Box(8, 8, 40, 40), Overlay(kind, 1))


def library(stand_in, folder):
    frames = _frames().to(device)
    noise = hp.estimate_noise(frames).noise
    motion = hp.align(frames, differentiable=True)
    hp.warp(frames, motion)
    for preset in ("paper", "deep"):
        hp.HDRPlus.from_preset(preset).to(device).details(frames, noise, motion=motion)
    hp.HDRPlus().to(device).super_resolve(frames[..., :16, :16], noise, scale=3).sum().backward()


def training(stand_in, folder):
    _run(
        "tune",
        stand_in,
        "-o",
        folder / "tuned.json",
        "--steps",
        "1",
        "--batch",
        "2",
        "--preset",
        "adaptive",
    )


def _capturing():
    return patch.object(torch.cuda, "is_current_stream_capturing", lambda: True)


def record_a_graph(preset):
    """What a step would do that a CUDA graph cannot record, and whether its result is the same."""
    model, finisher = hp.HDRPlus.from_preset(preset).to(device), hp.Finisher().to(device)
    frames = torch.stack([_frames(side=32)] * 2).to(device).requires_grad_()
    grey, results = frames[:, :, :1], []
    reference, mask = torch.tensor([0, 1]).to(device), torch.ones(2, 3, dtype=torch.bool).to(device)
    metadata = hp.Metadata(white_balance=(2.0, 1.0, 1.5), noise=torch.tensor(NOISE).expand(4, 2))

    def step():
        picture = finisher(model(frames, NOISE, reference, mask=mask), metadata)
        (picture.mean() + model(grey, NOISE, 1).mean()).backward()
        results.append(picture.detach())

    step()
    with _capturing():
        found = findings(step)
    return found, torch.equal(*results)


def record_without_a_warm_up():
    finisher, planes = hp.Finisher().to(device), _frames()[0].to(device)
    finisher(planes, hp.Metadata(white_balance=(2.0, 1.0, 1.5)))
    with _capturing():
        finisher(planes, hp.Metadata(white_balance=(2.1, 1.0, 1.5)))


def fill_the_gpu(stage, message, stand_in, folder):
    """The first call of a stage fails. Gives the exit code, the messages and the devices."""
    run, devices = getattr(Processor, stage), []

    def failing(processor, first, second, *others):
        devices.append((second if stage == "merge" else first.device).type)
        if len(devices) == 1:
            raise RuntimeError(message)
        return run(processor, first, second, *others)

    with patch.object(Processor, stage, failing):
        result = hdrplus("process", stand_in, "-o", folder, "--device", device)
    return result.exit_code, " ".join(result.stderr.split()), devices
