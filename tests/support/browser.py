"""Pages in headless Chromium, with every error and request noted."""

import contextlib
import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip("no Chromium on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@contextlib.contextmanager
def opened(browser, file, **options):
    """The page, once any replay is ready. It must raise no error and ask for nothing."""
    page = browser.new_page(viewport={"width": 1240, "height": 900}, **options)
    troubles, address = [], file.resolve().as_uri()

    def note_request(request):
        if request.url != address and not request.url.startswith("data:"):
            troubles.append(f"request for {request.url}")

    page.on("request", note_request)
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    try:
        page.goto(address)
        page.evaluate("async () => { if (window['replay-data']) window.player = await replay; }")
        yield page
    finally:
        page.close()
    assert not troubles, troubles
