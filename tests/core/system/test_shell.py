"""Windows' rules for words, tried on any system."""

import sys

import pytest

from torch_hdrplus.core.system.shell import expanded, quoted


def test_wildcards_are_filled_in_and_brackets_are_parts_of_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("shot1", "shot[1]"):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.dng").touch()
    unchanged = ["shot[1]", "-o", "out[1]/", "none*", "$HOME", "%PATH%", "--truth", "shot*"]
    assert expanded(unchanged) == unchanged
    assert expanded(["shot?", "s*"]) == ["shot1", "shot1", "shot[1]"]
    (found,) = expanded(["shot[1]/*.dng"])
    assert (tmp_path / found).samefile(tmp_path / "shot[1]" / "shot[1].dng")


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        (r"C:\é\a-1.dng", r"C:\é\a-1.dng"),
        ("--tau=1.5", "--tau=1.5"),
        ("--slopes=1,2", '"--slopes=1,2"'),
        ("a b&c;(d)", '"a b&c;(d)"'),
        ("$(x)`“", '"`$(x)```“"'),
    ],
)
def test_powershell_gets_one_word_and_runs_none_of_it(monkeypatch, word, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        found = quoted(word)
    assert found == expected
