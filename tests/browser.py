"""Pages in Chromium, from their files."""

import contextlib
import shutil
from pathlib import Path
from urllib.parse import unquote

import pytest

FLAGS = ["--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
CHECKS = """() => {
  document.querySelectorAll("details").forEach(part => part.open = true);
  const root = document.documentElement, all = name => [...document.querySelectorAll(name)];
  const links = all("a").map(link => link.getAttribute("href"));
  return {
    wide: root.scrollWidth > root.clientWidth,
    images: all("img").filter(image => !image.naturalWidth).map(image => image.alt),
    anchors: links.filter(to => to.startsWith("#") && !document.getElementById(to.slice(1))),
    files: links.filter(to => !to.startsWith("#")),
  };
}"""


@contextlib.contextmanager
def opened(path=None, width=1280, scripts=True):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is absent")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page(
            viewport={"width": width, "height": 800}, java_script_enabled=scripts, offline=True
        )
        if path:
            page.goto(Path(path).as_uri())
        yield page
        browser.close()


def faults_of(paths, width):
    faults = []
    with opened(width=width) as page:
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("requestfailed", lambda request: faults.append(request.url))
        for path in paths:
            page.goto(path.as_uri())
            found = page.evaluate(CHECKS)
            missing = [
                name for name in found["files"] if not (path.parent / unquote(name)).exists()
            ]
            own = (
                found["images"] + found["anchors"] + missing + ["scrolls sideways"] * found["wide"]
            )
            faults += [f"{path}: {fault}" for fault in own]
    return faults
