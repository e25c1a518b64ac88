"""Headless Chromium, which reaches nothing but the page under test."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server", "--disable-gpu"]
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PATIENCE = 90_000


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*QUIET, ONLY_LOOPBACK])
        try:
            yield browser
        finally:
            browser.close()


def open_page(browser, url, **options):
    """The page gathers console errors and uncaught exceptions in `problems`, and what it loads in `loaded`."""
    page = browser.new_page(**options)
    page.set_default_timeout(PATIENCE)
    page.problems, page.loaded = [], []
    page.on("console", lambda line: line.type in ("error", "warning") and page.problems.append(line.text))
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    page.on("request", lambda request: page.loaded.append(request.url))
    page.goto(url)
    return page
