"""`hdrplus process` on many bursts: a line for each, and the totals."""

from collections.abc import Sequence

import torch
import typer

from torch_hdrplus.cli import FAILED
from torch_hdrplus.cli.console import complain, progress, say
from torch_hdrplus.cli.summaries import summary
from torch_hdrplus.core.system.faults import explain
from torch_hdrplus.core.system.processes import gather, is_first, once, own_share
from torch_hdrplus.core.system.text import counted, listed
from torch_hdrplus.pipeline.batch import run_jobs
from torch_hdrplus.pipeline.job import Job
from torch_hdrplus.pipeline.processor import Processor
from torch_hdrplus.pipeline.resume import is_finished


def run_batch(jobs: Sequence[Job], processor: Processor, device: torch.device, force: bool) -> None:
    """Do the jobs that are not finished, print the totals, and exit with 1 if any failed."""
    fingerprint = processor.fingerprint()
    # One process decides, since the others might see results appear while they look.
    pending = once(lambda: [job for job in jobs if force or not is_finished(job, fingerprint)])
    reports = gather(_work_through(own_share(pending), processor, device))
    if not is_first():
        return
    outcomes = {job: done for report in reports for job, done in report.items()}
    failed = [str(job.source.name) for job in pending if outcomes.get(job) is False]
    totals = {
        "processed": len(outcomes) - len(failed),
        "skipped as already finished": len(jobs) - len(pending),
        "not tried": len(pending) - len(outcomes),
        "failed": len(failed),
    }
    line = ", ".join(f"{count} {what}" for what, count in totals.items() if count)
    if failed:
        line += f" ({listed(failed)})"
    say(f"{counted(len(jobs), 'burst')}: {line}")
    if failed:
        raise typer.Exit(FAILED)


def _work_through(jobs: list[Job], processor: Processor, device: torch.device) -> dict[Job, bool]:
    """Whether each job that was tried succeeded."""
    outcomes = {}
    with progress("processing", len(jobs)) as bar:

        def announce(job: Job, step: str) -> None:
            bar.describe(f"{job.source.name}: {step}")

        for job, outcome in run_jobs(jobs, processor, device, announce):
            name, outcomes[job] = job.source.name, not isinstance(outcome, Exception)
            if isinstance(outcome, Exception):
                complain(f"{name}: {explain(outcome).removeprefix(f'{name}: ')}")
            else:
                say(f"{name}: {summary(outcome)}")
            del outcome  # An error's traceback holds the frames.
            bar.advance()
    return outcomes
