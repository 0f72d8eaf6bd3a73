"""`hdrplus tune`: fit the factors to a dataset, and write them as a preset."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torch_hdrplus.cli import options
from torch_hdrplus.cli.console import Bar, progress, say, warn
from torch_hdrplus.cli.dataset_options import (
    Dataset,
    Kind,
    NoRepair,
    Radius,
    Reference,
    Truth,
    check_output,
    describe,
    open_for_command,
    save_plot,
)
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.options import Device, option
from torch_hdrplus.cli.startup import working_device
from torch_hdrplus.core.errors import ArgumentError, UsageError
from torch_hdrplus.core.system.text import counted

if TYPE_CHECKING:
    from torch_hdrplus import Finisher, HDRPlus
    from torch_hdrplus.learning.training.tuning import Progress, Tuning


def tune(
    source: Dataset,
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="PRESET.json", help="Its plot goes beside it, as a .png."
        ),
    ],
    preset: Annotated[str, option("--preset", "NAME|FILE", "The preset to start from.")] = "paper",
    train: Annotated[
        str | None,
        option(
            "--train",
            "A,B",
            "Some of tau, s, slopes, noise (how tau and s follow the noise level), adaptive, "
            "network, resolving and look. Default: all that the starting preset has.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        option(
            "--target",
            "TARGET",
            "merged or final (Google's merged.dng or final.jpg), truth, or none. Default: the "
            "dataset's own. With final, the finisher's look is fitted too.",
        ),
    ] = None,
    loss: Annotated[
        str | None, option("--loss", "LOSS", "l1, l2 or srgb. Default: what suits the target.")
    ] = None,
    steps: Annotated[int, option("--steps", "N", "Steps of gradient descent.", min=1)] = 300,
    batch: Annotated[int, option("--batch", "N", "Crops per step, in all.", min=1)] = 2,
    learning_rate: Annotated[float, option("--learning-rate", "X", "At the first step.")] = 0.2,
    bursts: Annotated[int, option("--bursts", "N", "The most bursts to use.", min=1)] = 64,
    seed: Annotated[int, option("--seed", "N", "Of every random choice.")] = 0,
    cache: Annotated[
        Path | None, option("--cache", "FOLDER", "Keep the aligned crops here for later runs.")
    ] = None,
    kind: Kind = None,
    device: Device = "auto",
    truth: Truth = None,
    radius: Radius = None,
    reference: Reference = None,
    noise: options.Noise = None,
    pattern: options.BayerPattern = None,
    white_level: options.WhiteLevel = None,
    white_balance: options.WhiteBalance = None,
    black_level: options.BlackLevel = None,
    dark: options.Dark = None,
    no_repair: NoRepair = False,
) -> None:
    """Fit tau, s and the slopes to a dataset by gradient descent.

    An interrupted run goes on where it stopped when the same command is given again.
    """
    from torch_hdrplus import learning
    from torch_hdrplus.core.system.processes import is_first
    from torch_hdrplus.learning.training.cache import Cache

    if output.suffix.lower() != ".json":
        raise UsageError(f"the preset's name must end in .json, and {output} does not")
    if output.exists() and Path(preset).exists() and output.samefile(preset):
        raise UsageError(f"{output} is the preset to start from; give the result another name")
    groups = None if train is None else train.replace(",", " ").split()
    if target is None and "look" in (groups or ()):
        target = "final"
    plot, folder = output.with_suffix(".png"), cache or output.with_name(f".{output.name}.tuning")
    reading = options.reading_options(
        reference, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )
    with working_device(device) as chosen:
        with blaming_usage():
            start, finisher = _starting_point(preset, target)
            model, _ = _starting_point(preset, target)
        dataset = open_for_command(source, kind, truth, radius, reading)
        for path in (output, plot, folder / "crops"):
            check_output(path, dataset)
        if is_first():
            describe(dataset)
            say(f"Starting from the preset {preset}")
        with ExitStack() as stack:
            try:
                tuning = learning.tune(
                    model.to(chosen),
                    dataset,
                    train=groups,
                    target=target,
                    loss=loss,
                    finisher=finisher.to(chosen) if target == "final" and finisher else None,
                    steps=steps,
                    batch=batch,
                    learning_rate=learning_rate,
                    bursts=bursts,
                    seed=seed,
                    cache=folder,
                    report=_Reporter(stack) if is_first() else None,
                )
            except ArgumentError as error:
                raise UsageError(str(error)) from error
        if not is_first():
            return
        _summarise(tuning, model, len(dataset))
        notes = {"dataset": dataset.description, "steps": steps, "seed": seed, **_notes(tuning)}
        model.save_preset(output, finisher=finisher, notes=notes)
        if cache is None:
            Cache(folder).remove()
        drawn = save_plot(plot, lambda: _plot(tuning, start, model))
        say(f"Wrote {output} and {plot}" if drawn else f"Wrote {output}")


def _starting_point(preset: str, target: str | None) -> "tuple[HDRPlus, Finisher | None]":
    """The model, and the finisher if one is to be fitted or the preset has one to pass on."""
    from torch_hdrplus import Finisher, HDRPlus
    from torch_hdrplus.presets.format import read_preset

    model, look = HDRPlus.from_preset(preset), read_preset(preset).finish
    if look is None and target != "final":
        return model, None
    return model, Finisher.from_preset(preset)


class _Reporter:
    """Draws one bar for each stage, and prints each validation so that logs show progress too."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._stage, self._done = stack, "", 0
        self._bar: Bar | None = None

    def __call__(self, now: "Progress") -> None:
        if self._bar is None or now.stage != self._stage:
            self._stack.close()
            if now.stage == "align":
                say(f"Aligning {counted(now.total, 'burst')}")
            elif now.done:
                say(f"Resuming at step {now.done}")
            label = "Aligning" if now.stage == "align" else "Tuning"
            self._bar = self._stack.enter_context(progress(label, now.total, now.done))
            self._stage, self._done = now.stage, now.done
        self._bar.advance(now.done - self._done)
        self._done = now.done
        if now.validation is not None:
            step, loss, psnr = now.validation
            score = "" if math.isnan(psnr) else f", PSNR {psnr:.2f} dB"
            say(f"Step {step:>{len(str(now.total))}}/{now.total}: held-out loss {loss:.4f}{score}")


def _summarise(tuning: "Tuning", model: "HDRPlus", available: int) -> None:
    for name, reason in tuning.skipped.items():
        warn(f"skipped {name}: {reason}")
    shared = set(tuning.held_out_bursts) & set(tuning.training_bursts)
    held_out = "some of the crops" if shared else len(tuning.held_out_bursts)
    say(
        f"Trained {', '.join(tuning.trained)} on {counted(len(tuning.training_bursts), 'burst')}, "
        f"with {held_out} held out (target {tuning.target}, loss {tuning.loss})"
    )
    if tuning.unused:
        say(f"{tuning.unused} more were not needed; --bursts {available} uses them all")
    if tuning.target == "none":
        say("With no target, the PSNR is only a rough estimate")
    slopes = " ".join(f"{slope:.3g}" for slope in model.slopes.tolist())
    say(f"tau {model.tau.item():.4g}, s {model.s.item():.4g}, slopes {slopes}")
    if model.noise_exponents is not None:
        say("noise exponents {:.3f} {:.3f}".format(*model.noise_exponents.tolist()))


def _notes(tuning: "Tuning") -> dict[str, Any]:
    ends = (tuning.validations[0].psnr, tuning.validations[-1].psnr)
    return {
        "target": tuning.target,
        "loss": tuning.loss,
        "trained": tuning.trained,
        "training_bursts": len(tuning.training_bursts),
        "held_out_bursts": len(tuning.held_out_bursts),
        "held_out_psnr": [round(psnr, 2) if math.isfinite(psnr) else None for psnr in ends],
    }


def _plot(tuning: "Tuning", start: "HDRPlus", tuned: "HDRPlus") -> Any:
    from torch_hdrplus.learning.plots import plot_tuning

    return plot_tuning(tuning, start, tuned)
