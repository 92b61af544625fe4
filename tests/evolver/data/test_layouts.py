"""Comments, summaries, headings and alignment, as loggers and spreadsheets leave them."""

import numpy as np
import pytest

from evolver.errors import InputError
from tests.support.logs_as_saved import as_text, read_back, said

X = np.random.default_rng(0).uniform(1, 90, 30).round(2)
Y = (2 * X + 1).round(2)
LOG = as_text(t=np.arange(30), x=X, y=Y)
HEAD, *BODY = LOG.splitlines(keepends=True)
TABLE = as_text(name=[f"s{row}" for row in range(30)], x=X, y=Y)


def headed(*header, body=BODY):
    return "".join([*header, *body])


def spaced(form):
    return "".join(
        form(row, line.strip().split(",")) + "\n" for row, line in enumerate([HEAD, *BODY])
    )


def statistics(*rows):
    return "".join(f"{name},{find(X):.3f},{find(Y):.3f}\n" for name, find in rows)


@pytest.fixture
def read(tmp_path):
    def read(text, x="x", y="y", **keys):
        return read_back(tmp_path / "log.csv", text, x, y, stateful="time" in keys, **keys)

    return read


def assert_is_clean(log):
    assert (log.fields["z"][:, 0].tolist(), log.truth[:, 0].tolist()) == (X.tolist(), Y.tolist())


LAYOUTS = {
    "comments": headed(HEAD, '# firmware "2.1\n', *BODY[:9], "% low, low, low\n", body=BODY[9:]),
    "slashes": headed("// ", HEAD, "// started\n"),
    "a code fence": f"```csv\n{LOG}```\n",
    "the header again": headed(HEAD, *BODY[:9], HEAD, body=BODY[9:]),
    "a footer": f"{LOG}\nSource: our own measurements\n30 rows exported,,\n",
    "a banner": headed(HEAD, *BODY[:9], "Initializing SD card...done.\n", HEAD, body=BODY[9:]),
    "rows from before the first fix": headed(
        HEAD.replace("\n", ",n\n"), ",,,0\n", body=(b.replace("\n", ",7\n") for b in BODY)
    ),
    "a cut row": f"{LOG}30,1.2",
    "a wrapped heading": headed(
        't,"Air\n(C)",x,y\n', body=(b.replace(",", ",20,", 1) for b in BODY)
    ),
    "tab stops": spaced(lambda row, cells: ("\t\t" if row % 3 else "\t").join(cells)),
    "tab stops in the header": spaced(lambda row, cells: ("\t" if row % 3 else "\t\t").join(cells)),
    "tabs below spaces": spaced(lambda row, cells: ("\t" if row else " ").join(cells)),
    "spaces below tabs": spaced(lambda row, cells: (" " if row else "\t").join(cells)),
    "fixed widths": spaced(lambda row, cells: "".join(f"{cell:>9}" for cell in cells)),
    "a text with spaces": spaced(
        lambda row, cells: "  ".join(["all is well" if row else "note", *cells])
    ),
    "R's row names": spaced(lambda row, cells: " ".join([f'"{row}"'] * bool(row) + cells)),
    "R's quoted header": spaced(
        lambda row, cells: "\t".join([f'"{row}"', *cells] if row else [f'"{c}"' for c in cells])
    ),
    "Markdown": spaced(
        lambda row, cells: f"| {' | '.join(cells)} |" + "\n|:--|--:|---|" * (not row)
    ),
    "a total in the time column": f"{LOG}Total,1,2\nMean,,\n",
    "a row of group names": headed("clock,readings,\n", HEAD),
}


@pytest.mark.parametrize("way", LAYOUTS)
def test_every_layout_reads_alike(read, way):
    log = read(LAYOUTS[way], time="t")
    assert_is_clean(log)
    assert log.time.tolist() == list(range(30))


@pytest.mark.parametrize("seed", range(30))
def test_comments_anywhere_leave_the_data_and_its_lines_alone(read, seed):
    rng, lines = np.random.default_rng(seed), [HEAD, *BODY]
    for _ in range(6):
        remark = "".join(rng.choice(list('ab1 ,;"\t#'), size=rng.integers(12)))
        lines.insert(rng.integers(len(lines) + 1), f"{rng.choice(['#', '%', '//'])}{remark}\n")
    log = read("".join(lines), time="t")
    assert_is_clean(log)
    assert [lines[line - 1] for line in log.lines] == BODY


@pytest.mark.parametrize(
    ("header", "time", "x", "y"),
    [
        ("Time (s),Height,\n,sensor,camera\n", "Time (s)", "Height sensor", "Height camera"),
        ("Time (s),Height,\n,sensor,camera\n", "Time (s)", "sensor", "camera"),
        ("A title\n\n,GPS,True\nt,x,x\n", "t", "GPS x", "True x"),
        ("kind,GPS,True\naxis,x,x\nt,,\n", "t", "GPS x", "True x"),
        (",Sensor,\nt,1,2\n", "t", "Sensor 1", "Sensor 2"),
        ('"Time\n(s)","Raw\nheight","True\r\nheight"\n', "Time (s)", "Raw height", "True height"),
        ("Time (s)   Raw height   True height\n", "Time (s)", "Raw height", "True height"),
    ],
)
def test_a_heading_may_take_several_lines_or_words(read, header, time, x, y):
    body = BODY if "," in header else [line.replace(",", "    ") for line in BODY]
    log = read(headed(header, body=body), x, y, time=time)
    assert_is_clean(log)
    assert log.lines[0] == header.count("\n") + 1


def test_a_wrong_name_under_two_headings_is_offered_the_joined_ones(read):
    with pytest.raises(InputError, match="Did you mean 'Height sensor'"):
        read(headed("t,Height,\n,sensor,camera\n"), "Hight sensor", "Height camera", time="t")
    with pytest.raises(InputError, match="Say which: 'GPS x' or 'True x'"):
        read(headed(",GPS,True\nt,x,x\n"), "x", "True x", time="t")


def test_two_tabs_still_hold_a_miss(read):
    log = read("t\tx\ty\n0\t\t1\n1\t2\t3\n2\t4\t\n", time="t")
    np.testing.assert_array_equal(
        np.c_[log.fields["z"], log.truth], [[np.nan, 1], [2, 3], [4, np.nan]]
    )


def test_a_column_without_a_heading_is_not_taken_for_row_names(read):
    with pytest.raises(InputError, match=":2: the row has 4 cells"):
        read('id,x,y\n"s0",1,2,0\n"s1",3,4,0\n')
    with pytest.raises(InputError, match=":2: the row has 4 cells"):
        read(headed(HEAD, body=(line.replace("\n", ",7\n") for line in BODY)), time="t")


SUMMARIES = {
    "three": statistics(("Total", np.sum), ("Mean", np.mean), ("SD", np.std)),
    "after a blank row": "\n" + statistics(("Average:", np.mean)),
    "in German": statistics(("Mittelwert", np.mean), ("Max", np.max)),
    "a sample's deviation": statistics(("St. dev.", lambda one: np.std(one, ddof=1))),
    "one unknown among them": statistics(("Total", np.sum), ("Median", np.ptp), ("mode", np.prod)),
    "other names below": statistics(("Mean", np.mean), ("SD", np.std), ("spread", np.prod)),
    "no label": statistics(("", np.sum)),
    "one column only": f"Total,,{Y.sum():.0f}\n",
}


@pytest.mark.parametrize("way", SUMMARIES)
def test_summaries_are_left_out_and_named(read, way):
    log = read(TABLE + SUMMARIES[way])
    assert_is_clean(log)
    assert "a summary is left out" in said(log)


def test_subtotals_are_left_out(read):
    head, *rows = TABLE.splitlines(keepends=True)
    parts = [
        "".join([*rows[part], f"{name} Total,{X[part].sum():.2f},{Y[part].sum():.2f}\n"])
        for name, part in (("A", slice(12)), ("B", slice(12, 30)))
    ]
    log = read("".join([head, *parts, statistics(("Grand Total", np.sum))]))
    assert_is_clean(log)
    assert "Lines: 14, 33-34." in said(log)


def test_summaries_are_found_above_and_amid_the_rows(read):
    head, *rows = TABLE.splitlines(keepends=True)
    assert_is_clean(read("".join([head, statistics(("Sum", np.sum)), *rows])))
    means = (f"Mean,{X[at : at + 3].mean()},{Y[at : at + 3].mean()}\n" for at in range(0, 30, 3))
    parts = ("".join([*rows[3 * at : 3 * at + 3], mean]) for at, mean in enumerate(means))
    assert_is_clean(read("".join([head, *parts])))


@pytest.mark.parametrize("others", [1, 2, 15, 20])
def test_what_is_measured_may_be_called_a_total(read, others):
    labels = np.random.default_rng(0).permutation(["blank"] * others + ["Total P"] * (30 - others))
    assert_is_clean(read(as_text(analyte=labels, x=X, y=Y)))


def test_the_last_of_a_doubling_series_is_no_total(read):
    assert len(read(as_text(x=2.0 ** np.arange(20), y=3 * 2.0 ** np.arange(20)))) == 20


def test_a_word_alone_does_not_make_a_summary(read):
    log = read(as_text(grade=["good", "average"] * 15, x=X, y=Y))
    assert_is_clean(log)
    assert not log.notes
    log = read(TABLE.replace("s29", "SD"))
    assert_is_clean(log)
    assert "log.csv:31: the label 'SD' suggests a summary" in said(log)


def test_a_row_that_is_commented_out_is_named_but_a_numbered_label_is_data(read):
    log = read(TABLE.replace("s9,", "#s9b,2.0,50.0\ns9,"))
    assert_is_clean(log)
    assert "Warning" in said(log) and ":11: a row that is commented out" in said(log)
    for labels in (TABLE.replace("\ns", "\n#"), TABLE.replace("\ns9", "\n#N/A")):
        assert_is_clean(read(labels))
    log = read(as_text(id=["#a"] * 12 + ["b"] * 18, x=X, y=Y) + "# the end\n")
    assert_is_clean(log)
    assert "so they are read as data" in said(log)


def test_true_and_false_are_one_and_zero(read):
    log = read("x,y\nTrue,FALSE\n,true\nfalse,TRUE\n")
    np.testing.assert_array_equal(np.c_[log.fields["z"], log.truth], [[1, 0], [np.nan, 1], [0, 1]])
    with pytest.raises(InputError, match=r":3: column 'x' holds 'True'.*Correct the cell"):
        read("x,y\n1.5,1\nTrue,2\n")


def test_a_number_with_both_marks_settles_the_others(read):
    assert read('x,y\n"2,843","1,037.5"\n').fields["z"].tolist() == [[2843]]


def test_an_underscore_matches_a_space(read):
    assert_is_clean(read(headed("t,Gps X,y\n"), "gps_x"))


def test_a_word_may_be_stated_to_mean_a_miss(read):
    log = read("x,y\n1,2\nno fix,3\n", missing={"x": ["no fix"]})
    assert np.isnan(log.fields["z"]).ravel().tolist() == [False, True]


def test_a_column_of_words_gets_advice(read):
    with pytest.raises(InputError, match=r"holds words. Give each a number"):
        read("x,y\nred,2\nblue,3\n")


def test_a_label_that_is_spelt_in_two_ways_is_named(read):
    log = read(as_text(id=["Zoë", "Zoe\u0308", "Ann", "ANN"], x=X[:4], y=Y[:4]), group="id")
    assert log.groups.tolist() == [0, 0, 1, 2]
    assert ":5: 'ANN' and 'Ann' count as two groups" in said(log)
