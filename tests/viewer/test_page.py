"""`hdrplus view` as it is used, in Chromium."""

import os
import shlex
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import torch_hdrplus as hp
from tests.support.browser import (
    browser,
    chromium,
    open_page,
    shown_picture,
    viewer,
    wait_for_command,
)
from tests.support.burst_files import pixels_of, save_burst, snapshot
from tests.support.commands import hdrplus

pytest.importorskip("gradio")
pytest.importorskip("playwright")
pytestmark = pytest.mark.skipif(not chromium(), reason="the page's tests need Chromium")
ODD_NAME = "-<img src=x onerror=alert(1)> $(id) 'é' \"*\".dng"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewer")
    save_burst(folder / "bursts" / "a night", size=(480, 704))
    save_burst(folder / "bursts" / "day", seed=1, size=(128, 192))
    before = snapshot(folder / "bursts")
    with viewer("bursts", "--device=cpu", folder=folder) as (address, _), browser() as program:
        yield SimpleNamespace(address=address, program=program, folder=folder)
    assert snapshot(folder / "bursts") == before


@pytest.fixture
def page(served):
    """It must ask no other host for anything, and run no script that a name holds."""
    context, faults = served.program.new_context(), []
    own = (served.address, "data:", "blob:")
    context.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    context.on("weberror", lambda event: faults.append(event.error))
    context.on("console", lambda line: line.type != "error" or faults.append(line.text))
    yield open_page(context, served.address)
    context.close()
    assert faults == []


def save(page, folder):
    page.get_by_role("button", name="Save").click()
    page.wait_for_selector("#downloads a")
    for link in page.locator("#downloads a").all():
        with page.expect_download() as download:
            link.click()
        download.value.save_as(folder / download.value.suggested_filename)
    return folder


def run_shown_command(page, folder, monkeypatch, *more):
    program, *arguments = shlex.split(page.text_content("#command pre"))
    monkeypatch.chdir(folder)
    result = hdrplus(*arguments, *more)
    assert (program, result.exit_code) == ("hdrplus", 0), result.output


def assert_same_files(first, second):
    for name in ("final.jpg", "merged.dng"):
        assert (first / name).read_bytes() == (second / name).read_bytes(), name


def test_the_controls_change_the_crop_and_the_command_gives_the_saved_files(
    page, served, tmp_path, monkeypatch
):
    merged, reference = (shown_picture(page, name).astype(int) for name in ("#after", "#before"))
    assert np.diff(reference, axis=1).std() > 1.2 * np.diff(merged, axis=1).std()
    page.locator("#spatial input[type=range]").fill("-5")
    wait_for_command(page, "--spatial=0")
    assert np.diff(shown_picture(page, "#after").astype(int), axis=1).std() > (
        np.diff(merged, axis=1).std()
    )
    page.locator("#tau input[type=range]").fill("1")
    wait_for_command(page, "--tau=10")
    for tab, slider, value, flag in (
        ("Noise shaping", "Slope 2", "2.5", ",2.5"),
        ("Look", "Exposure", "-0.5", "--exposure=-0.5"),
        ("Look", "Contrast", "0.1", "--set=contrast.amount=0.1"),
    ):
        page.get_by_role("tab", name=tab).click()
        page.get_by_label(f"range slider for {slider}").fill(value)
        wait_for_command(page, flag)
    page.click("[data-use='1']")
    wait_for_command(page, "payload_N002.dng")
    page.click("[data-reference='3']")
    wait_for_command(page, "--reference=2")
    assert page.locator("li.reference").get_attribute("title") == "payload_N003.dng"
    page.click("#whole .sheet", position={"x": 3, "y": 3})
    page.wait_for_selector(".pair[data-box='0,0,440,640']")

    saved = save(page, tmp_path / "saved")
    run_shown_command(page, served.folder, monkeypatch, "-o", tmp_path / "out")
    assert_same_files(saved, tmp_path / "out")
    run_shown_command(page, served.folder, monkeypatch, "-o", tmp_path / "a.png")
    place = pixels_of(tmp_path / "a.png")[:440, :640].astype(int)
    assert abs(shown_picture(page, "#after") - place).mean() < 0.001
    model = hp.HDRPlus.from_preset(saved / "preset.json")
    assert (model.tau.item(), model.s.item()) == pytest.approx((10, 0))
    look = hp.Finisher.from_preset(saved / "preset.json").settings()
    assert look["contrast"]["amount"] == pytest.approx(0.1)


def test_bursts_presets_overlays_and_zoom_can_be_chosen(page):
    def choose(label, option):
        page.get_by_label(label, exact=True).click()
        page.get_by_role("option", name=option).click()

    choose("Burst", "day")
    wait_for_command(page, "day")
    choose("Preset", "paper")
    wait_for_command(page, "--preset=paper")
    assert "--tau" not in page.text_content("#command pre")
    choose("Before", "paper")
    page.locator(".pair b:not(.right)").filter(has_text="paper").wait_for()
    assert np.array_equal(shown_picture(page, "#before"), shown_picture(page, "#after"))
    for overlay, words in (("Motion", "rim is"), ("Share", "The share"), ("Noise", "deviation")):
        page.locator("#overlay").get_by_text(overlay).click()
        page.locator("#key").filter(has_text=words).wait_for()
    assert not np.array_equal(shown_picture(page, "#before"), shown_picture(page, "#after"))
    page.get_by_text("400%").click()
    page.wait_for_selector(".pair[data-box$=',110,160']")
    assert page.locator("#after").bounding_box()["width"] == 640
    assert page.evaluate("getComputedStyle(after).imageRendering") == "pixelated"


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_a_bad_file_gets_its_message_and_then_files_of_any_name_are_merged(
    page, tmp_path, monkeypatch
):
    burst = save_burst(tmp_path / "burst", seed=2)
    (tmp_path / "<b>cut.dng").write_bytes((burst / "payload_N000.dng").read_bytes()[:900])
    monkeypatch.chdir(tmp_path)
    usual = hdrplus("process", "<b>cut.dng", "-o", "out").stderr.strip()
    page.set_input_files("#drop input", tmp_path / "<b>cut.dng")
    assert page.text_content("#messages .error") == usual
    page.get_by_label("200%").click()
    page.wait_for_timeout(1000)
    assert page.locator("#messages .error").all_text_contents() == [usual]

    shutil.move(burst / "payload_N001.dng", burst / ODD_NAME)
    page.set_input_files("#drop input", sorted(burst.iterdir()))
    wait_for_command(page, "onerror")
    assert ODD_NAME in page.locator("#frames li span").all_text_contents()
    assert page.locator("#messages .error").count() == 0
    saved = save(page, tmp_path / "saved")
    run_shown_command(page, burst, monkeypatch)
    assert_same_files(saved, burst / "out")
