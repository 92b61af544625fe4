import pytest

from evolver.report.writing import write_report
from tests.support.browser import LAPTOP, PHONE, chromium, visit
from tests.support.fused_runs import system_run
from tests.support.stored_runs import add_exchanges, stored_run

pytestmark = pytest.mark.browser

MARKUP = '</title></pre><script>window.ran = 1</script><img src="x.png" onerror="window.ran = 1">'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as session:
        yield session


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    best = {"source": f"x = {MARKUP!r}", "size": 3, "key": "key2", "validation_loss": 1.0}
    best["test_loss"] = 1.0
    folder = stored_run(tmp_path_factory.mktemp("report") / "run", said=MARKUP, best=best)
    add_exchanges(folder, [(MARKUP, MARKUP), ("long" * 500, "long" * 500)], reasoning=MARKUP)
    return write_report(folder).page


def test_the_checks_notice_a_script_an_error_and_a_request(browser, tmp_path):
    unescaped = tmp_path / "unescaped.html"
    unescaped.write_text(MARKUP)
    messages, requests = visit(browser, unescaped)
    assert browser.execute_script("return window.ran") == 1
    assert messages
    assert requests == [(tmp_path / "x.png").as_uri()]


def test_the_page_opens_offline_with_no_error_and_no_request(browser, page):
    assert visit(browser, page) == ([], [])
    widths = browser.execute_script("return [...document.images].map(one => one.naturalWidth)")
    assert len(widths) == 7
    assert all(widths)


def test_markup_in_a_reply_or_a_task_name_is_shown_and_does_not_run(browser, page):
    visit(browser, page)
    assert browser.execute_script("return [window.ran, document.scripts.length]") == [None, 0]
    read = "return [...document.querySelectorAll(arguments[0])].map(one => one.textContent)"
    assert browser.execute_script(read, "h1") == [MARKUP]
    assert browser.execute_script(read, ".exchange pre")[:3] == [MARKUP] * 3
    assert browser.execute_script(read, "pre.code") == [f"x = {MARKUP!r}"]
    assert browser.title.startswith(MARKUP)


def test_the_browser_typesets_the_equations(browser, page):
    visit(browser, page)
    read = """return [...document.querySelectorAll('#equations mi')].map(
        one => [one.textContent, one instanceof MathMLElement, one.clientWidth > 0]
    )"""
    assert browser.execute_script(read) == [[name, True, True] for name in "yab"]


def test_the_policy_stops_markup_even_if_escaping_failed(browser, page, tmp_path):
    broken = tmp_path / "broken.html"
    broken.write_text(page.read_text("utf-8").replace("<main>", f"<main>{MARKUP}"), "utf-8")
    visit(browser, broken)
    assert browser.execute_script("return [window.ran, document.scripts.length]") == [None, 1]


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_nothing_is_wider_than_the_screen(browser, page, width):
    visit(browser, page, width)
    browser.execute_script("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def test_a_systems_page_has_its_tables_and_bands_and_its_names_stay_text(browser, tmp_path):
    page = write_report(system_run(tmp_path / "run", said=MARKUP)).page
    assert visit(browser, page, PHONE) == ([], [])
    read = "return [...document.querySelectorAll(arguments[0])].map(one => one.textContent)"
    assert browser.execute_script(read, "#changes b") == [MARKUP]
    assert browser.execute_script(read, "#uncertainty th[scope=row]") == [MARKUP] * 3
    assert len(browser.execute_script(read, "#uncertainty img")) == 2
    assert browser.execute_script(read, "script, #equations, #plot-graph") == []
    assert browser.execute_script("return document.documentElement.scrollWidth") <= PHONE
