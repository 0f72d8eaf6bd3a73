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
from tests.support.hard_scenes import write_jpeg_burst

pytest.importorskip("gradio")
pytest.importorskip("playwright")
pytestmark = pytest.mark.skipif(not chromium(), reason="the page's tests need Chromium")
ODD_NAME = "-<img src=x onerror=alert(1)> $(id) 'é' \"*\".dng"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewer")
    save_burst(folder / "bursts" / "a night", size=(480, 704))
    save_burst(folder / "bursts" / "day", seed=1, size=(128, 192))
    save_burst(folder / "bursts" / "unknown", seed=3, frames=1, profile=False)
    (folder / "bursts" / "jpegs").mkdir()
    write_jpeg_burst(folder / "bursts" / "jpegs", 800, 92, side=128, frames=3)
    save_burst(folder / "bursts" / "long", seed=4, frames=8)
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


def choose(page, label, option):
    page.get_by_label(label, exact=True).click()
    page.get_by_role("option", name=option).click()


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
    choose(page, "Burst", "day")
    wait_for_command(page, "day")
    choose(page, "Preset", "paper")
    wait_for_command(page, "--preset=paper")
    assert "--tau" not in page.text_content("#command pre")
    choose(page, "Before", "paper")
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
    assert page.get_by_label("Burst", exact=True).input_value() == "a night"
    assert (save(page, tmp_path / "kept") / "final.jpg").exists()
    page.get_by_label("Burst", exact=True).click()
    assert not any("cut" in name for name in page.get_by_role("option").all_text_contents())
    page.keyboard.press("Escape")

    shutil.move(burst / "payload_N001.dng", burst / ODD_NAME)
    page.set_input_files("#drop input", sorted(burst.iterdir()))
    wait_for_command(page, "onerror")
    assert ODD_NAME in page.locator("#frames li span").all_text_contents()
    assert page.locator("#messages .error").count() == 0
    saved = save(page, tmp_path / "saved")
    run_shown_command(page, burst, monkeypatch)
    assert_same_files(saved, burst / "out")


def test_with_no_merging_both_halves_are_equal_and_an_empty_box_waits(page):
    number = page.locator("#tau input[type=number]").first
    command = page.text_content("#command pre")
    number.fill("")
    page.get_by_role("tab", name="Look").click()
    page.get_by_label("number input for Contrast").fill("")
    page.wait_for_timeout(1000)
    assert page.text_content("#command pre") == command
    assert page.locator("#messages .error, .toast-body, .error:visible").count() == 0
    page.get_by_label("number input for Contrast").fill("0.1")
    page.get_by_role("tab", name="Merge").click()
    number.fill("0")
    page.locator("#spatial input[type=range]").fill("-5")
    wait_for_command(page, "--tau=0 --spatial=0")
    before, after = (shown_picture(page, name).astype(int) for name in ("#before", "#after"))
    assert abs(before - after).max() <= 1


def test_quick_clicks_all_count_and_a_look_at_a_list_changes_nothing(page):
    choose(page, "Burst", "long")
    wait_for_command(page, "long")
    page.locator("#tau input[type=range]").fill("1")
    page.evaluate("""() => {
        for (const name of ["use='0'", "use='1'", "reference='6'", "use='2'", "use='3'", "use='4'"])
            document.querySelector(`[data-${name}]`).click();
    }""")
    assert page.locator("[data-use][aria-checked=false]").count() == 5
    wait_for_command(page, "process bursts/long/payload_N005.dng".replace("/", os.sep))
    wait_for_command(page, "--reference=1 --tau=10")
    command = page.text_content("#command pre")
    for label in ("Burst", "Preset"):
        page.get_by_label(label, exact=True).click()
        page.keyboard.press("Tab")
    page.wait_for_timeout(1000)
    assert page.text_content("#command pre") == command
    for index in (5, 6, 7):
        page.click(f"[data-use='{index}']")
    assert "at least one frame" in page.text_content("#messages .error")
    assert page.locator("[data-use][aria-checked=true]").count() > 0


def test_each_burst_brings_its_warnings_and_its_controls(page, tmp_path):
    choose(page, "Burst", "unknown")
    wait_for_command(page, "unknown")
    page.get_by_role("tab", name="Look").click()
    page.wait_for_timeout(500)
    assert "hdrplus view --noise" in page.text_content("#messages .warning")
    choose(page, "Burst", "jpegs")
    wait_for_command(page, "jpegs")
    sliders = ("Contrast", "Shadow lift", "Sharpening", "Saturation")
    enabled = [page.get_by_label(f"range slider for {name}").is_enabled() for name in sliders]
    assert enabled == [False, False, False, True]

    write_jpeg_burst(burst := save_burst(tmp_path / "burst"), 800, 92, side=64, frames=1)
    names = set()
    for _ in range(2):
        page.set_input_files("#drop input", sorted(burst.iterdir()))
        page.wait_for_function(
            "old => !old.includes(document.querySelector('[aria-label=Burst]').value)",
            arg=["jpegs", *names],
        )
        names.add(page.get_by_label("Burst", exact=True).input_value())
    assert "not taken as frames: 0.jpg" in page.text_content("#messages")
    assert page.get_by_label("range slider for Contrast").is_enabled()


def test_slow_work_has_a_sign_and_a_scale_is_saved(page, served, tmp_path, monkeypatch):
    page.set_viewport_size({"width": 900, "height": 768})
    crop = page.locator(".pair").bounding_box()
    assert crop["x"] + crop["width"] <= 900
    choose(page, "Preset", "deep")
    page.wait_for_function(
        "getComputedStyle(document.querySelector('.pair'), '::after').content.includes('Working')"
    )
    choose(page, "Burst", "day")
    page.locator("#scale").get_by_text("2×").click()
    wait_for_command(page, "day -o out --device=cpu --preset=deep --scale=2")
    assert shown_picture(page, "#after").shape == shown_picture(page, "#before").shape
    saved = save(page, tmp_path / "saved")
    assert pixels_of(saved / "final.jpg").shape == (256, 384, 3)
    run_shown_command(page, served.folder, monkeypatch, "-o", tmp_path / "out")
    assert_same_files(saved, tmp_path / "out")
