import shutil

import pytest

from crowdcache.report import write_report
from crowdcache.runfolder import RunFolder
from tests.report.pages import live_market, simulated, vector_game

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def faulty(tmp_path_factory):
    """A captured run in which device 3 is away from step 20 to step 60."""
    path = tmp_path_factory.mktemp("report") / "faulty"
    return simulated(path, agents=8, kill=["3@20"], join=["3@60"], capture=True)


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    return live_market(tmp_path_factory.mktemp("report") / "market")


@pytest.fixture(scope="session")
def slots(tmp_path_factory):
    return vector_game(tmp_path_factory.mktemp("report") / "slots")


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
        """`folder` may also be the address of a server, which alone may then be asked."""
        served = isinstance(folder, str)
        file = tmp_path / f"{len(opened)}.html"
        address = folder if served else write_report(folder, file).as_uri()
        size = {"width": width, "height": 900}
        page = browser.new_page(viewport=size, offline=not served, **options)
        opened.append(page)
        page.set_default_timeout(60_000)
        page.on("request", lambda ask: ask.url.startswith(address) or complaints.append(ask.url))
        page.on("pageerror", complaints.append)
        # A request that the page's own policy blocks shows only here.
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.goto(address)
        if not served:
            page.wait_for_selector("#loading", state="detached")
            page.wait_for_selector("#curves .main-svg")
        return page

    open_page.complaints = complaints
    yield open_page
    for page in opened:
        page.context.close()
    assert complaints == []
