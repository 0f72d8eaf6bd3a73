"""The C++ sources against the Python that calls them, and against the torch ops that they name."""

import re

import pytest

from torch_hdrplus.kernels.native import alignment, files, finishing, library, merging
from torch_hdrplus.merging.adaptive.tables import Tables

HEADERS = sorted(library.FOLDER.rglob("*.h"))
GROUPS = [
    *(alignment.Alignment, alignment.SearchLevel),
    files.JpegImage,
    *(merging.MergeJob, merging.PaperTables, merging.AdaptiveTables),
    *(finishing.Buffers, finishing.Numbers, finishing.Placement),
    *(finishing.Layout, finishing.Switches),
]


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.__name__)
def test_a_named_tuple_has_the_fields_of_its_struct_in_their_order(group):
    code = re.sub(r"//.*|\[\d+\]", "", "".join(path.read_text() for path in HEADERS))
    (body,) = re.findall(rf"struct {group.__name__} {{(.*?)}};", code, re.DOTALL)
    assert tuple(re.findall(r"(\w+)[,;]", body)) == group._fields


def test_the_adaptive_kernel_takes_the_tables_in_their_order():
    assert merging.AdaptiveTables._fields[: len(Tables._fields)] == Tables._fields


def test_every_kernel_names_torch_twins_that_exist():
    for path in HEADERS:
        twins = re.findall(r"// Twin: (\S+)", path.read_text())
        assert twins or path.parent.name == "common", path
        assert all((library.FOLDER.parents[1] / twin).is_file() for twin in twins), path
