"""What the report's brain and the map images cost: python benchmarks/report_speed.py FINISHED_RUN"""

import shutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from cortisource import read_run
from cortisource.headmodel.map_images import write_images
from cortisource.report.brain_maps import brain_maps
from cortisource.report.brain_page import BrainPage
from cortisource.report.page import Report

# Two whole turns with both hemispheres. Each frame is drawn at once, so that no wait for the screen counts.
TURN = """() => {
  let frame;
  window.requestAnimationFrame = (callback) => (frame = callback);
  document.getElementById("brain-hemispheres").value = "both";
  for (let n = 0; n < 48; n++) {
    document.getElementById("brain-canvas").dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowLeft" }));
    frame();
  }
}"""
FLAGS = ("gpu", "3d-apis", "quic", "background-networking", "component-update", "sync")


def main(folder):
    run = read_run(folder)
    columns = {name: values.to_numpy() for name, values in run.maps.items()}
    maps = brain_maps(run.head, columns, run.standardised, run.summary["settings"], run.summary["findings"])
    start = time.process_time()
    html = Report(title="", brain=BrainPage.of(maps)).html()
    took = time.process_time() - start
    print(f"Brain with {len(maps.layers)} maps: {took:.1f} CPU s, {len(html) / 1e6:.1f} MB")
    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        images = list(run.maps.attrs["units"])[:12]
        start = time.process_time()
        write_images(run.head, columns, images, run.standardised, Path(scratch))
        size = sum(path.stat().st_size for path in Path(scratch).iterdir())
        print(f"{len(images)} maps as images: {time.process_time() - start:.1f} CPU s, {size / 1e6:.0f} MB")
        (path := Path(scratch, "report.html")).write_text(html, "utf-8")
        flags = ["--no-first-run", *(f"--disable-{flag}" for flag in FLAGS)]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
        page.goto(path.as_uri())
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.evaluate(TURN)
        metrics = {item["name"]: item["value"] for item in session.send("Performance.getMetrics")["metrics"]}
    print(f"A frame: {1000 * metrics['TaskDuration'] / 48:.0f} CPU ms")


if __name__ == "__main__":
    main(sys.argv[1])
