"""eval.csv as spreadsheets read it."""

import csv
import io

import pytest

from torch_hdrplus.learning.evaluation import Evaluation, write_csv


def written(folder, name):
    write_csv(folder / "eval.csv", Evaluation({name: {"merged_psnr": 30.0}}, {}))
    return (folder / "eval.csv").read_bytes()


@pytest.mark.parametrize(
    "name", ["a;=1+1", "=1+1", " @a", 'a";=1+1', 'a;"+1', "a,-1", "a\t=1", "a\n=1", "a; ＝1;=2"]
)
def test_no_cell_is_a_formula_whatever_the_separator(tmp_path, name):
    text = written(tmp_path, name).decode("utf-8-sig")
    readings = [csv.reader(io.StringIO(text), delimiter=mark) for mark in ",;\t"]
    # A program for which a quote must span the whole cell sees none there.
    readings.append(line.replace('"', "").split(";") for line in text.splitlines())
    cells = [cell.strip() for rows in readings for row in rows for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@＝"))]


@pytest.mark.parametrize("name", ["plain", 'a, "b"; c', "Zürich/夜"])
def test_other_names_come_back_as_they_were(tmp_path, name):
    data = written(tmp_path, name)
    # As Excel chooses.
    text = data.decode("utf-8-sig" if data.startswith(b"\xef\xbb\xbf") else "cp1252")
    assert list(csv.reader(io.StringIO(text))) == [["burst", "merged_psnr"], [name, "30.0000"]]
