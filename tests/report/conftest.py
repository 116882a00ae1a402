import shutil

import pytest

from crowdcache.report import write_report
from crowdcache.runfolder import RunFolder
from tests.report.pages import simulated

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def faulty(tmp_path_factory):
    """A captured run in which device 3 is away from step 20 to step 60."""
    path = tmp_path_factory.mktemp("report") / "faulty"
    return simulated(path, agents=8, kill=["3@20"], join=["3@60"], capture=True)


@pytest.fixture
def copy(faulty, tmp_path):
    """That run, to be damaged."""
    return RunFolder.open(shutil.copytree(faulty.path, tmp_path / "copy"))


@pytest.fixture(scope="package")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip(f"no browser: none of {', '.join(BROWSERS)} is on the PATH")
    playwright.expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a run's page, which must then make no request and report no error."""
    opened, complaints = [], []

    def open_page(folder, width=1400, **options):
        address = write_report(folder, tmp_path / f"{len(opened)}.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
        opened.append(page)
        page.set_default_timeout(60_000)
        page.on("request", lambda asked: asked.url == address or complaints.append(asked.url))
        page.on("pageerror", complaints.append)
        # A request that the page's own policy blocks shows only here.
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.goto(address)
        page.wait_for_selector("#loading", state="detached")
        page.wait_for_selector("#curves .main-svg")
        return page

    open_page.complaints = complaints
    yield open_page
    for page in opened:
        page.context.close()
    assert complaints == []
