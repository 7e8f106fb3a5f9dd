"""One visit in a real Chromium. It renders in software, so the view is small."""

import dataclasses
import io
import os
import shutil
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import shapemod_jax as sm
from shapemod_jax.editor.serving import edit

PATIENCE = 180  # Seconds for any one condition, on a machine that may be busy.
NAME = "<img src=x onerror=\"document.title='run'\">*stool*"
FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
VIEW = {"x": 450, "y": 0, "width": 290, "height": 520}  # Between the panels.


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        try:
            page = browser.new_page(viewport={"width": 1100, "height": 520})
            page.set_default_timeout(1000 * PATIENCE)
            expect.set_options(timeout=1000 * PATIENCE)
            yield page
        finally:
            browser.close()


def blue_when(page, condition):
    """Watches the view until its blue pixels, as (y, x), meet a condition."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        picture = np.asarray(Image.open(io.BytesIO(page.screenshot(clip=VIEW))), int)
        blue = np.argwhere(picture[..., 2] - picture[..., 0] > 70)
        if condition(blue):
            return blue
    pytest.fail("the view never showed what was expected")


def test_a_slider_changes_the_view_and_the_download(page, stool):
    addresses, errors = [], []
    page.context.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    page.on("pageerror", lambda error: errors.append(error))
    with edit([dataclasses.replace(stool, name=NAME)], port=0) as server:
        page.goto(f"{server.url}/?fixedDpr=0.5")
        page.add_style_tag(content=".mantine-Notification-root { display: none }")  # Of software.
        expect(page.locator(".summary b")).to_have_text(NAME)
        page.locator(".line", has_text="back = legs").click()
        expect(page.locator(".heading p")).to_have_text(stool.library.macros[0].doc)

        page.locator(".line", has_text="seat = slab").click()
        expect(page.locator(".heading b")).to_have_text("slab")
        thin = blue_when(
            page, lambda blue: len(blue) and np.ptp(blue[:, 0]) < np.ptp(blue[:, 1]) / 2
        )
        track = page.locator(".mantine-Slider-root").first
        track.click(position={"x": 0.3 * track.bounding_box()["width"], "y": 5})
        thick = blue_when(page, lambda blue: len(blue) > 2 * len(thin))
        height = float(page.get_by_role("slider").first.get_attribute("aria-valuenow"))
        expect(page.locator(".chosen")).to_contain_text(f"slab(base, {height}, 0.1)")

        page.locator(".line", has_text="translate").click()
        expect(page.locator(".heading b")).to_have_text("translate")
        y, x = np.median(thick, axis=0)
        page.mouse.click(VIEW["x"] + x, y)
        expect(page.locator(".heading b")).to_have_text("slab")

        with page.expect_download() as download:
            page.locator(".toolbar").get_by_text("Program").click()
        program = sm.parse_program(download.value.path().read_text(), library=stool.library)
        assert page.title() == "shapemod"
        assert page.locator("img[src=x], .tabler-icon-share").count() == 0

    assert height > 0.4
    assert program.subprograms[0].calls[2].arguments == ("base", height, 0.1)
    assert program.subprograms[1] == stool.subprograms[1]
    assert download.value.suggested_filename == "img_src_x_onerror_document_title_run_stool.txt"
    hosts = {
        urlsplit(a.removeprefix("blob:")).netloc for a in addresses if not a.startswith("data:")
    }
    assert hosts == {urlsplit(server.url).netloc}
    assert not errors
