"""How soon `hdrplus view` answers a slider on 8 x 12 MP, and its memory as bursts are opened.

    python -m experiments.benchmarks.viewer [--burst speed.npz]

Times are taken in Chromium, from the slider's event until the new crop has been decoded. The exit
status is 1 if a slider's median is over half a second, or if the memory grows. Needs Linux.
"""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.processes import in_new_process
from experiments.benchmarks.speed_tasks import write_frames, write_speed_case
from experiments.common import command_line, print_header, print_row
from tests.support.browser import browser, open_page, viewer, wait_for_command

MOST_SECONDS = 0.5
# Over all openings. One burst holds 0.39 GB.
MOST_GROWTH = 0.1e9
SLIDERS = {
    "τ": ("Merge", "#tau input[type=range]", 2, 0.2),
    "s": ("Merge", "#spatial input[type=range]", -1, 0.2),
    "A slope": ("Noise shaping", "[aria-label='range slider for Slope 2']", 1, 0.3),
    "Exposure": ("Look", "[aria-label='range slider for Exposure']", 0, 0.1),
}
MOVE = """async (slider, value) => {
  const source = () => document.querySelector("#after").src;
  const [old, start] = [source(), performance.now()];
  slider.value = value;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
  while (source() === old) await new Promise((go) => setTimeout(go, 2));
  await document.querySelector("#after").decode();
  return (performance.now() - start) / 1000;
}"""


def moved(page, selector, value):
    """Seconds until the crop. It returns when the whole picture has followed."""
    whole = page.get_attribute("#whole img", "src")
    seconds = page.locator(selector).evaluate(MOVE, value)
    page.wait_for_selector(f"#whole img:not([src='{whole}'])")
    page.wait_for_timeout(1000)
    return seconds


def pick_crop(page, share):
    sheet = page.locator("#whole .sheet")
    area = sheet.bounding_box()
    sheet.click(position={"x": share * area["width"], "y": share * area["height"]})
    page.wait_for_timeout(1000)


def resident_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.split("VmRSS:")[1].split()[0])


def main():
    parser = command_line(__doc__)
    parser.add_argument("--burst", type=Path, help="the speed case, if it has been written")
    parser.add_argument("--moves", type=int, default=9, help="of each slider")
    parser.add_argument("--openings", type=int, default=12)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        case, bursts = args.burst or Path(scratch, "case.npz"), Path(scratch, "bursts")
        if args.burst is None:
            in_new_process(write_speed_case, case)
        print(in_new_process(write_frames, case, bursts / "first", "cpu"))
        shutil.copytree(bursts / "first", bursts / "second")
        with viewer(bursts, "--device=cpu") as (address, process), browser() as program:
            page, medians, sizes = open_page(program, address), [], []
            print_header("Slider", "Median seconds", "Longest")
            for name, (tab, selector, start, step) in SLIDERS.items():
                page.get_by_role("tab", name=tab).click()
                times = []
                for move in range(1, args.moves + 1):
                    # The crop goes down the diagonal, since its cost depends on the motion there.
                    pick_crop(page, move / (args.moves + 1))
                    times.append(moved(page, selector, start + move * step))
                medians.append(statistics.median(times))
                print_row(name, medians[-1], max(times))
            for name in ["second", "first"] * (args.openings // 2):
                page.get_by_label("Burst", exact=True).click()
                page.get_by_role("option", name=name).click()
                wait_for_command(page, name)
                sizes.append(resident_bytes(process))
    print("GB after each opening:", ", ".join(f"{size / 1e9:.2f}" for size in sizes))
    half = len(sizes) // 2
    grew = half and min(sizes[half:]) > max(sizes[:half]) + MOST_GROWTH
    sys.exit("a slider is too slow, or memory grew" if max(medians) > MOST_SECONDS or grew else 0)


if __name__ == "__main__":
    main()
