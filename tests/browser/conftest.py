"""Headless Chromium, which may reach nothing but this machine's own pages."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE = 60_000  # ms; a cell may have to compile


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if chromium is None:
        pytest.fail("Install Chromium (apt install chromium), or name it in CHROMIUM.", False)
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium, args=[offline])
        yield browser
        browser.close()
