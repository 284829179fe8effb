import pytest

from tests.support.browser import SET_CLOCK, chromium, new_page


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, monkeypatch):
    """However slow the machine, no stage grows stale and no link counts as silent by itself."""
    for module in ("runtime.bedside", "runtime.ward.ward", "runtime.ward.heard_night"):
        monkeypatch.setattr(f"streamer.{module}.STALE_AFTER_S", 1e6)
    page = new_page(browser)
    page.add_init_script(SET_CLOCK)
    yield page
    page.close()
    assert page.errors == []
