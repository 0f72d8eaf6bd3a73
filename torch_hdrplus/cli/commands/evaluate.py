"""`hdrplus eval`: score a preset on a dataset, as a table, a CSV file and a plot."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torch_hdrplus.cli import options
from torch_hdrplus.cli.console import progress, say, say_table, warn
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
from torch_hdrplus.cli.options import Device, Preset
from torch_hdrplus.cli.startup import working_device
from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.core.system.text import counted

if TYPE_CHECKING:
    from torch_hdrplus.learning import BurstDataset
    from torch_hdrplus.learning.evaluation import Evaluation

_DEFAULT_NAME = "eval.csv"
_TITLES = {
    "merged": "against Google's merge",
    "truth": "against the ground truth",
    "none": "roughly estimated by recorruption, as there is no target",
}
_KPN_TITLE = "against the ground truth, in sRGB by the KPN protocol"
_FULL_COLOUR_TITLE = "against the ground truth, at scale 4 by the SyntheticBurst protocol"


def evaluate(
    source: Dataset,
    preset: Preset = "paper",
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help="A .csv file, or a folder for eval.csv. The plot goes beside it, as a .png. "
            "Default: the current folder.",
        ),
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
    """Score the reference frame and the merge of every burst against the dataset's targets."""
    from torch_hdrplus import HDRPlus, learning
    from torch_hdrplus.core.system.processes import is_first, rank_and_size
    from torch_hdrplus.learning.evaluation import write_csv

    reading = options.reading_options(
        reference, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )
    with working_device(device) as chosen:
        with blaming_usage():
            model = HDRPlus.from_preset(preset).to(chosen)
        dataset = open_for_command(source, kind, truth, radius, reading)
        table = _table_path(output, Path(source), dataset)
        if is_first():
            describe(dataset)
        with progress("Scoring", len(dataset)) as bar:
            result = learning.evaluate(
                model, dataset, report=lambda *_: bar.advance(rank_and_size()[1])
            )
        if not is_first():
            return

    for name, reason in result.skipped.items():
        warn(f"skipped {name}: {reason}")
    if not result.scores:
        raise ReadError(f"none of the {counted(len(dataset), 'burst')} in {source} can be scored")
    title = _KPN_TITLE if dataset.scored_in_srgb else _TITLES[dataset.target]
    title = _FULL_COLOUR_TITLE if dataset._scale else title
    scores = "PSNR and SSIM" if "merged_ssim" in result.columns else "PSNR"
    say(f"Preset {preset}: {scores} {title}")
    _show(result, dataset)
    if table is None:
        warn("no CSV file or plot was written, as this folder is in the dataset; name one with -o")
        return
    write_csv(table, result)
    drawn = save_plot(table.with_suffix(".png"), lambda: _plot(result, f"PSNR {title}"))
    say(f"Wrote {table} and {table.with_suffix('.png')}" if drawn else f"Wrote {table}")


def _table_path(output: Path | None, source: Path, dataset: "BurstDataset") -> Path | None:
    if output is None:
        if Path.cwd().is_relative_to(source.resolve()) or dataset.holds(Path.cwd()):
            return None
        output = Path()
    table = output if output.suffix.lower() == ".csv" else output / _DEFAULT_NAME
    for path in (table, table.with_suffix(".png")):
        check_output(path, dataset)
    return table


def _show(result: "Evaluation", dataset: "BurstDataset") -> None:
    columns = result.columns
    rows = list(result.scores.items())
    if dataset.scored_in_srgb:
        # The benchmark reports one mean per noise level.
        for group in dict.fromkeys(name.rpartition("/")[0] for name in result.scores):
            means = {column: result.mean(column, f"{group}/") for column in columns}
            rows.append((f"Mean, {group}", means))
    rows.append(("Mean", {column: result.mean(column) for column in columns}))

    def cells(scores: dict[str, float]) -> Iterable[str]:
        gain = scores["merged_psnr"] - scores["reference_psnr"]
        values = [*scores.values()]
        yield from (_text(value, 2) for value in (*values[:2], gain))
        yield from (_text(value, 4) for value in values[2:])

    header = ["Burst", "Reference dB", "Merged dB", "Gain dB", "Reference SSIM", "Merged SSIM"]
    say_table(header[: len(columns) + 2], [(name, *cells(scores)) for name, scores in rows])
    if any(not math.isfinite(row["merged_psnr"]) for row in result.scores.values()):
        cause = "overstated noise" if dataset.target == "none" else "an exact match"
        warn(f"some bursts have no finite PSNR, which means {cause}; the means leave them out")


def _text(value: float, decimals: int) -> str:
    return "n/a" if math.isnan(value) else f"{value:.{decimals}f}"


def _plot(result: "Evaluation", title: str) -> Any:
    from torch_hdrplus.learning.plots import plot_evaluation

    return plot_evaluation(result, title)
