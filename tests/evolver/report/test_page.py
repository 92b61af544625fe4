import base64
import html
import re
from xml.etree import ElementTree

import pytest

from evolver.report.contents import read_contents
from evolver.report.writing import write_report
from evolver.store.folder import RunFolder
from evolver.store.results import Ending, Trace, Traces
from evolver.store.run import Run
from tests.support.runs import EXACT
from tests.support.stored_runs import add_exchanges, stored_run

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SEARCH_PLOTS = {"graph", "islands", "proposers", "front"}


def page_of(folder):
    return write_report(folder).page.read_text(encoding="utf-8")


def section(page, name):
    (inside,) = re.findall(f'<section id="{name}">(.*?)</section>', page, re.DOTALL)
    text = re.sub("<[^>]*>", " ", re.sub("</?span[^>]*>", "", inside))
    return " ".join(html.unescape(text).split())


def plots(page):
    """The words in each plot."""
    images = re.findall(r'id="plot-([\w-]+)".*?base64,([^"]*)"', page, re.DOTALL)
    return {
        name: list(ElementTree.fromstring(base64.b64decode(data)).itertext())
        for name, data in images
    }


def test_an_ended_run_has_every_section(tmp_path):
    folder = stored_run(tmp_path / "run")
    add_exchanges(folder, [("Improve it.", "Here it is."), ("Once more.", None)], reasoning="Hmm.")
    page = page_of(folder)
    assert " ".join(EXACT.split()) in section(page, "winner")
    results = section(page, "results")
    assert (
        "winner 1.234567 0.012345 plain 7.654321 0.054321 broken failed (error: plain)" in results
    )
    assert "Size 3 loss 4.583333 winner" in section(page, "search")
    assert re.findall(r"≈ ([\d.]+)", section(page, "lineage")) == [
        "4.333333",
        "6.000000",
        "11.000000",
    ]
    assert re.search("ok 3 .* error 1 .*Sample failures error plain", section(page, "verdicts"))
    assert "memory 321 MB" in section(page, "sandbox")
    for words in ("No leak found", "Improve it.", "Hmm.", "Here it is.", "no reply yet"):
        assert words in section(page, "audit")
    drawn = plots(page)
    assert drawn.keys() == SEARCH_PLOTS | {"baselines", "step-errors", "estimates"}
    assert {"a", "b", "y", "+"} <= set(drawn["graph"])
    assert {"island 0", "island 1"} <= set(drawn["islands"])


def test_a_live_run_shows_its_search_and_no_test_loss(tmp_path):
    folder = stored_run(tmp_path / "run", ended=False)
    with RunFolder(folder).locked():
        page = page_of(folder)
    assert "is running" in page
    assert "Best so far" in section(page, "winner")
    assert "when the run ends" in section(page, "results")
    assert plots(page).keys() == SEARCH_PLOTS


def test_the_front_is_drawn_from_the_best_of_each_size(tmp_path):
    with Run(stored_run(tmp_path / "run", programs=25)) as run:
        lowest = read_contents(run).lowest_by_size
    assert lowest[:2] == [(1, 1.65), (2, 6.25)]  # Size 1 comes first and again last.
    assert len(lowest) == 24


def test_a_best_program_that_is_not_stored_yet_is_drawn_from_its_source(tmp_path):
    best = {"source": EXACT, "size": 3, "key": "new", "validation_loss": 0.5}
    page = page_of(stored_run(tmp_path / "run", programs=0, best=best))
    assert {"a", "b", "+", "\N{MULTIPLICATION SIGN}"} <= set(plots(page)["graph"])


def test_a_winner_without_a_graph_is_shown_as_code_alone(tmp_path):
    source = "def f(a, b):\n    while a > b:\n        a = a - 1\n    return a\n"
    best = {"source": source, "size": 2, "key": "new", "validation_loss": 0.5}
    page = page_of(stored_run(tmp_path / "run", programs=0, best=best))
    assert re.search("while a > b.*It has no graph", section(page, "winner"))


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"confinement": None, "tally": None}, "No program is confirmed yet."),
        ({"ending": Ending("time").to_json()}, "No valid program was found."),
    ],
)
def test_a_run_with_no_program_says_so(tmp_path, facts, words):
    page = page_of(stored_run(tmp_path / "run", programs=0, **facts))
    assert words in section(page, "winner")
    assert not plots(page)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trace", "expected"),
    [
        (Trace([1.0, 2.0], [], []), {"case-losses"}),
        (Trace([1.0], [1.0], [[1.0], [2.0]]), {"case-losses", "estimates"}),
        (Trace([0.0], [0.0, 1e308], [[-1e308], [1e308]]), {"step-errors", "estimates"}),
    ],
    ids=["own referee", "no state", "extreme values"],
)
def test_the_plots_fit_the_kind_of_task(tmp_path, trace, expected):
    traces = Traces(trace.estimates, trace, {}).to_json()
    page = page_of(stored_run(tmp_path / "run", traces=traces))
    assert plots(page).keys() - SEARCH_PLOTS == {"baselines", *expected}


@pytest.mark.slow
@pytest.mark.parametrize("name", [r"$\frac{$ </text>", "_private", "名前"])
def test_a_name_stays_text_in_the_plots(tmp_path, name):
    drawn = plots(page_of(stored_run(tmp_path / "run", said=name)))
    for plot in ("baselines", "step-errors", "proposers"):
        assert name in map(str.strip, drawn[plot])


def test_control_characters_are_spelled_out(tmp_path):
    page = page_of(stored_run(tmp_path / "run", said="a\x1b[2J\u202eb"))
    assert r"a\x1b[2J\u202eb" in section(page, "verdicts")
    assert not {"\x1b", "\u202e"} & set(page)


@pytest.mark.slow
def test_a_leak_is_reported_with_its_prompt_wherever_it_is(tmp_path):
    folder = stored_run(tmp_path / "run")
    prompts = ["Improve it."] * 300 + ["Beat 7.654321."] + ["Improve it."] * 300
    add_exchanges(folder, [(prompt, None) for prompt in prompts])
    audit = section(page_of(folder), "audit")
    assert "Leaks found: 1" in audit
    assert re.search(r"Prompt 301 island 0, no reply yet Prompt Beat 7\.654321\.", audit)


def test_a_changed_task_is_never_passed_as_audited(tmp_path):
    folder = stored_run(tmp_path / "run")
    add_exchanges(folder, [("Improve it.", "No.")])
    (folder / "task" / "first.py").write_text(EXACT)
    page = page_of(folder)
    assert "first.py has changed" in page
    assert "Not audited" in section(page, "audit")
    assert {"i1", "i2", "o1"} <= set(plots(page)["graph"])


@pytest.mark.slow
def test_a_hundred_thousand_programs_and_wordy_replies_stay_under_5_mb(tmp_path):
    wordy = '"' * 20_000  # Escaping makes each five times as long.
    folder = stored_run(tmp_path / "run", programs=100_000, islands=64, steps=2000)
    add_exchanges(folder, [("Improve it.", wordy)] * 501, reasoning=wordy)
    page = page_of(folder)
    assert len(page.encode()) < 5_000_000
    assert "100,000 stored" in page
    assert "Older ancestors are left out" in section(page, "lineage")
    assert "in all prompts sent (501)" in section(page, "audit")
