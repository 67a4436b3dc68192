import pytest
from helpers import program
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    # No name resolves, so the browser reaches nothing but the server under test.
    flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)
