from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
# What each notebook's text claims, as a last cell.
CLAIMS = {
    "1-pipeline": """
scores = [psnr(planes, truth) for planes in (frames.mean(0), frames[0], *merges.values())]
assert scores == sorted(scores), scores
assert psnr(merges["paper"], truth) > psnr(frames[0], truth) + 4
assert psnr(colours["super_resolve"], views[0]) > psnr(next(iter(colours.values())), views[0]) + 2
""",
    "2-tuning": """
assert tau.grad > 0 and s.grad > 0
assert scores["with truth"] > scores["paper"] + 2, scores
assert scores["no target"] > scores["with truth"] - 0.3, scores
""",
    "3-network": """
assert gains["τ"] != 0 and gains["τ and s"] > 0, gains
assert gains["cleaner"] > 0.1 and gains["finished loss"] > 0.1, gains
""",
}
# The network notebook trains for minutes, so the test replaces its cell of parameters.
SHORT_SCHEDULE = "BURSTS, HELD_OUT, STEPS = 32, 12, 25"


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all, since importing torch takes as long as running a notebook."""
    manager = AsyncKernelManager()
    yield manager
    if manager.has_kernel:
        run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_saved_with_its_pictures_and_runs(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "code" and ("plt.subplots" in cell.source or "show(" in cell.source):
            kinds = {kind for output in cell.outputs for kind in output.get("data", ())}
            assert kinds & {"image/png", "image/jpeg"}
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source = SHORT_SCHEDULE

    first, last = map(nbformat.v4.new_code_cell, ("%reset -f", CLAIMS[path.stem]))
    notebook.cells = [first, *notebook.cells, last]
    client = NotebookClient(notebook, kernel)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
