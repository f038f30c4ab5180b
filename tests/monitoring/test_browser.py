"""A real TensorBoard on loopback, in a real browser. Screenshots are left in pytest's temporary folder."""

import io
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from torchmocsop import MOCSOPOptimizer, problems

pytestmark = pytest.mark.slow

NAMES = ["$cost$ <b>_a_</b>", "précision/2", "mass"]
CHROMIUM_FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL without a GPU, for the Mesh dashboard.
]
PATIENCE_MS = 90_000


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs Chromium on PATH")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A run that was resumed from a checkpoint which its events had overtaken."""
    folder = tmp_path_factory.mktemp("runs") / "dtlz2"
    options = {"runs": 3, "seed": 0, "objective_names": NAMES, "log_dir": folder, "resume": True}
    optimizer = MOCSOPOptimizer(problems.DTLZ2(), **options)
    optimizer.run(2000)
    checkpoint = (folder / "checkpoint.pt").read_bytes()
    optimizer.run(9000)
    (folder / "checkpoint.pt").write_bytes(checkpoint)
    return folder, MOCSOPOptimizer(problems.DTLZ2(), **options).run(8000)


@pytest.fixture(scope="module")
def address(browser, run):
    command = [sys.executable, "-m", "tensorboard.main", "--logdir", run[0].parent, "--host", "127.0.0.1", "--port=0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in server.stderr)
            yield next(filter(None, found))[0]
        finally:
            server.send_signal(signal.SIGTERM)


@pytest.fixture(scope="module")
def page(browser, address):
    page = browser.new_page()
    page.set_default_timeout(PATIENCE_MS)
    plugins = f"{address}data/plugins_listing"
    eventually(page, lambda: page.request.get(plugins).json()["mesh"]["enabled"])
    page.goto(address)
    return page


@pytest.fixture
def dashboard(page, tmp_path):
    def show(title):
        page.set_viewport_size({"width": 1400, "height": 900})
        page.get_by_role("tab", name=title).click()
        return page

    yield show
    page.screenshot(path=tmp_path / "screenshot.png")


def eventually(page, condition):
    for _ in range(PATIENCE_MS // 500):
        if condition():
            return
        page.wait_for_timeout(500)
    pytest.fail("the page never showed what was expected")


def blue_pixels(element, **options):
    pixels = np.asarray(Image.open(io.BytesIO(element.screenshot(**options))).convert("RGB")).astype(int)
    return int((pixels[..., 2] - pixels[..., 0] > 80).sum())


def test_the_server_has_one_unbroken_curve(page, address, run):
    points = page.request.get(f"{address}data/plugin/scalars/scalars?run=dtlz2&tag=quality/igd").json()
    steps = [step for _, step, _ in points]
    assert steps == sorted(set(steps))
    assert (steps[0], steps[-1]) == (105, 8000)
    assert points[-1][2] == pytest.approx(run[1].quality().igd, rel=1e-6)


def test_the_first_page_shows_the_front_and_the_curves(dashboard):
    page = dashboard("Time Series")
    picture = page.locator("image-card img").first
    eventually(page, lambda: blue_pixels(picture) > 200)
    card = page.locator("scalar-card", has_text="quality/igd").first
    card.scroll_into_view_if_needed()
    card.locator("line-chart canvas, line-chart svg").first.wait_for()
    card.get_by_text("8,000").first.wait_for()


def test_custom_scalars_draw_the_band_and_the_users_names(dashboard):
    page = dashboard("Custom Scalars")
    card = page.locator("tf-custom-scalar-margin-chart-card", has_text="IGD: median and quartiles")
    card.locator("path.area").first.wait_for(state="attached")
    named = page.locator("tf-custom-scalar-multi-line-chart-card", has_text=NAMES[0])
    named.scroll_into_view_if_needed()
    named.get_by_text("Matches (1)").wait_for()
    assert re.search(r"\d,\d", card.locator("path.area").first.get_attribute("d"))


def test_text_keeps_the_users_names(dashboard):
    page = dashboard("Text")
    for name in NAMES:
        page.get_by_role("cell", name=name, exact=True).first.wait_for()
    assert page.locator("tf-markdown-view").locator("b, em").count() == 0


def test_hparams_show_the_settings_and_final_figures(dashboard, run):
    table = dashboard("HParams").locator("tf-hparams-table-view")
    table.get_by_text("DTLZ2", exact=True).wait_for()
    quality = run[1].quality()
    for value in (quality.igd, quality.hv):
        table.get_by_text(f"{float(np.float32(value)):#.5g}").first.wait_for()


def test_the_mesh_renders_and_rotates(dashboard):
    page = dashboard("Mesh")
    # Every frame is drawn in software, and the canvas is as large as the window is wide.
    page.set_viewport_size({"width": 800, "height": 600})
    canvas = page.locator("tf-mesh-loader canvas").first
    canvas.wait_for()
    eventually(page, lambda: blue_pixels(page, clip=canvas.bounding_box()) > 100)
    box = canvas.bounding_box()
    before = blue_pixels(page, clip=box)
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 130, box["y"] + 100)
    page.mouse.up()
    eventually(page, lambda: 100 < blue_pixels(page, clip=box) != before)
