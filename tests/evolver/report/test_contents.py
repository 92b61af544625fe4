import re
from xml.etree import ElementTree

import numpy as np
import pytest

from evolver.graph.lift import lift_candidate
from evolver.report.contents import equations_of
from evolver.report.writing import write_report
from evolver.task.scaffold import folders as scaffold
from evolver.task.scaffold.regression import regression_spec
from evolver.task.step.task import load_task
from tests.support.stored_runs import stored_run
from tests.support.tables import write_table


@pytest.mark.parametrize("column", ["Speed (m/s)", "</math><script>a</script>", "&amp;"])
def test_a_column_is_shown_under_its_own_name_and_stays_text(tmp_path, column):
    values = np.random.default_rng(0).uniform(1, 5, (2, 60))
    table = write_table(tmp_path / "table.csv", {column: values[0], "θ": values[1]})
    scaffold.regression_from_csv(tmp_path / "task", regression_spec(table, [column], "θ"))
    task = load_task(tmp_path / "task")
    ((left, (right,)),) = equations_of(
        lift_candidate("def f(a): return 2 / a", task.problem), task
    ).rows
    assert "".join(ElementTree.fromstring(left).itertext()) == "θ"
    above, below = ElementTree.fromstring(right).find("mfrac")
    assert (above.text, below.tag, below.text.strip("“”")) == ("2", "mi", column)


def test_the_page_typesets_the_winner_and_the_front(tmp_path):
    page = write_report(stored_run(tmp_path / "run")).page.read_text(encoding="utf-8")
    for card in ("equations", "front"):
        (inside,) = re.findall(f'id="{card}">(.*?)</div>', page, re.DOTALL)
        text = re.sub(r"<[^>]*>|\s", "", "".join(re.findall("<math.*?</math>", inside)))
        assert text == "y=0.5a+2b"
