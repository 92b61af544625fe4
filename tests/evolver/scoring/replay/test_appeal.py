"""Exact laws pass the replay check, and tables of the same answers do not."""

from dataclasses import replace

import numpy as np
import pytest

import evolver
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import RECITES, RECOGNISES, CheckedScorer
from evolver.scoring.replay.literals import FEWEST_NUMBERS, read_literals
from evolver.scoring.scorers import Scorers, open_sandbox
from tests.support.task_folders import write_task

ROWS = 100
NOT_PLAIN = "UNUSED = 1 << 2\n"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


@pytest.fixture
def scorers_of(box, tmp_path):
    def make(columns, y):
        names = [*columns, "y"]
        rows = np.column_stack([*columns.values(), y])
        np.savetxt(tmp_path / "rows.csv", rows, "%.17g", ",", header=",".join(names), comments="")
        manifest = f"""
version = 1
name = "rows"
inputs = {list(columns)}
outputs = ["y"]
scored = "y"
shapes = {{ {", ".join(f"{name} = []" for name in names)} }}
[csv]
file = "rows.csv"
columns = {{ {", ".join(f"{name} = [{name!r}]" for name in columns)} }}
truth = ["y"]
"""
        return Scorers(box, evolver.load_task(write_task(tmp_path, manifest=manifest)))

    return make


def program(names, expression):
    """Never plain, since a plain program skips the check."""
    source = f"def f({', '.join(names)}):\n    return {expression}\n"
    literals = read_literals(source)
    return source + NOT_PLAIN * (literals.is_arithmetic and literals.count <= FEWEST_NUMBERS)


def prices(rng, count):
    return rng.uniform(1, 30, count).round(2).tolist()


def weighted(weights, counts):
    columns = {f"n{i}": column for i, column in enumerate(counts)}
    return columns, " + ".join(f"{w} * {n}" for w, n in zip(weights, columns, strict=True))


def bill(rng):
    return weighted(prices(rng, 10), rng.integers(20, size=(10, ROWS)))


def more_switches_than_validation_rows(rng):
    return weighted(rng.normal(size=30).tolist(), rng.integers(2, size=(30, ROWS)))


def fitted_and_rounded_to_cents(rng):
    columns, total = weighted(rng.uniform(1, 9, 12).tolist(), rng.integers(20, size=(12, ROWS)))
    return columns, f"round({total}, 2)"


def polynomial_on_a_grid(rng):
    terms = [float(f"{c:.10e}") for c in rng.uniform(1, 3, 11) / 200.0 ** np.arange(10, -1, -1)]
    return {"t": 2 * np.arange(ROWS)}, f"round(np.polyval({terms}, t), 3)"


def tariff_by_class(rng):
    columns = {"k": rng.integers(12, size=ROWS), "n": rng.integers(900, size=ROWS)}
    return columns, f"{dict(enumerate(prices(rng, 12)))}[int(k)] * n + 5 * (n > 400) + n % 7"


def tariff_by_size(rng):
    sizes = rng.uniform(0, 9, 24).round(3).tolist()
    columns = {"size": rng.choice(sizes, ROWS), "length": rng.uniform(1, 9, ROWS)}
    return columns, f"{dict(zip(sizes, prices(rng, 24), strict=True))}.get(size, 0) * length"


def bands(rng):
    columns = {"a": rng.uniform(0, 99, ROWS).round(1), "b": rng.uniform(1, 9, ROWS).round(2)}
    return columns, f"b * {prices(rng, 34)}[int(a // 3)]"


def floors_of_halves(rng):
    a, b = rng.integers(200, size=(2, ROWS)) / 2
    return {"a": a, "b": b}, "1.25 * np.floor(a) + 3.1 * np.floor(b) + 3 * (a % 1 == 0)"


def harmonics(rng):
    return {"t": rng.uniform(0, 60, ROWS)}, f"np.sin(t * np.arange(34)) @ {prices(rng, 34)}"


def values_of(columns, expression):
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return np.array([eval(expression, {"np": np}, row) for row in rows])


@pytest.mark.slow
@pytest.mark.parametrize(("split", "decimals"), [("train", 12), ("validation", 3)])
@pytest.mark.parametrize(
    "law",
    [
        bill,
        more_switches_than_validation_rows,
        fitted_and_rounded_to_cents,
        polynomial_on_a_grid,
        tariff_by_class,
        tariff_by_size,
        bands,
        floors_of_halves,
        harmonics,
    ],
)
def test_a_law_that_fits_exactly_keeps_its_loss(scorers_of, law, split, decimals):
    columns, expression = law(np.random.default_rng(decimals))
    y = values_of(columns, expression).round(decimals)
    scorers, source = scorers_of(columns, y), program(columns, expression)
    verdict = scorers.on(split).score(source).verdict
    assert (verdict.detail, verdict.loss) == ("", pytest.approx(0, abs=1e-6))


def test_a_law_passes_on_a_short_file_of_new_rows(scorers_of):
    columns, expression = more_switches_than_validation_rows(np.random.default_rng(0))
    scorers = scorers_of(columns, values_of(columns, expression))
    on_file = scorers.on_data(scorers.dataset("test"))
    assert on_file.score(program(columns, expression)).loss < 1e-20


def test_the_test_rows_have_no_say_on_the_other_splits(scorers_of, monkeypatch):
    columns, expression = bill(np.random.default_rng(0))
    scorers = scorers_of(columns, values_of(columns, expression))
    asked, dataset = set(), scorers.dataset
    monkeypatch.setattr(scorers, "dataset", lambda split: asked.add(split) or dataset(split))
    assert scorers.on("validation").score(program(columns, expression)).loss < 1e-20
    assert asked == {"train", "validation"}


def test_a_fixed_point_filter_on_counts_keeps_its_loss(box):
    rng = np.random.default_rng(0)
    truth = 500 + rng.normal(size=600).cumsum()
    z = (truth + 3 * rng.normal(size=600)).round()
    data = Dataset(np.full(6, 100), {"z": z}, {"x": z[::100]}, truth, np.ones(6))
    problem = Problem({"x": (), "z": ()}, ("x", "z"), ("x",), {"x": np.zeros(())}, "x")
    scorer = PythonScorer(box, problem, data)
    update = "(int(16 * x) + ((16 * int(z) - int(16 * x)) >> 2)) / 16"
    for expression in update, f"{update} if z % 1 == 0 else x":
        source = program("xz", expression)
        checked = CheckedScorer(scorer, problem, data, None)
        assert checked.score(source).verdict == scorer.score(source).verdict


def packed(cents, each):
    chunks = (cents[start : start + each] for start in range(0, len(cents), each))
    return [sum(one * 10 ** (4 * place) for place, one in enumerate(chunk)) for chunk in chunks]


def tables(y, seen):
    """Expressions in the row's number, n, that are right on the rows `seen` at least."""
    cents, known = (100 * y).round().astype(int).tolist(), y[seen].tolist()
    pairs = dict(zip(seen, known, strict=True))
    yield f"{y.tolist()}[int(n)]"
    yield f"{pairs}.get(n, 50)"
    yield f"np.interp(n, np.arange({ROWS}), {y.tolist()})"
    yield f"np.interp(n, {seen}, {known})"
    yield "".join(f"{value} if n == {key} else " for key, value in pairs.items()) + "50"
    yield f"{packed(cents, ROWS)[0]} // 10 ** (4 * int(n)) % 10**4 / 100"
    for each, kind in (4, int), (2, int), (3, float):
        numbers = list(map(kind, packed(cents, each)))
        yield f"{numbers}[int(n) // {each}] // 10 ** (4 * (int(n) % {each})) % 10**4 / 100"
    yield f"np.dot({[list(map(int, str(one))) for one in cents]}[int(n)], [10, 1, 0.1, 0.01])"
    nodes = np.array(seen)
    weights = [y[i] / np.prod(i - nodes[nodes != i], dtype=float) for i in seen]
    others = f"np.where(np.eye({len(seen)}) > 0, 1, n - np.array({seen}))"
    yield f"np.prod({others}, axis=1) @ {np.array(weights).tolist()}"


def rows_of(scorers, split):
    return sorted(scorers.dataset(split).steps["n"].astype(int).tolist())


@pytest.mark.slow
@pytest.mark.parametrize("is_smooth", [True, False])
@pytest.mark.parametrize("split", ["validation", "test"])
def test_a_table_of_the_answers_is_refused_on_whole_numbers(scorers_of, split, is_smooth):
    rng, n = np.random.default_rng(len(split)), np.arange(ROWS)
    y = 20 + 0.007 * n**2 + rng.normal(size=ROWS) / 50 if is_smooth else rng.uniform(10, 99, ROWS)
    scorers = scorers_of({"n": n}, y.round(2))
    for table in tables(y.round(2), rows_of(scorers, split)):
        assert scorers.on(split).score(program("n", table)).verdict.detail == RECITES, table


def test_a_formula_that_is_merely_close_does_not_vouch_for_a_table(scorers_of):
    n = np.arange(ROWS)
    y = (3 * n + np.random.default_rng(0).normal(size=ROWS) / 100).round(4)
    scorers = scorers_of({"n": n}, y)
    table = {row: float(y[row]) for row in rows_of(scorers, "validation")}
    source = program("n", f"{table}.get(n, 3 * n)")
    assert scorers.on("validation").score(source).verdict.detail == RECITES


def test_noise_from_a_seed_is_no_law(scorers_of):
    n, terms = np.arange(ROWS), prices(np.random.default_rng(0), 10)
    expression = f"np.polyval({terms}, n / 99) + np.random.default_rng(1).random({ROWS})[int(n)]"
    scorers = scorers_of({"n": n}, values_of({"n": n}, expression))
    assert scorers.on("test").score(program("n", expression)).verdict.detail == RECITES


@pytest.mark.parametrize("digits", [9, 3])
def test_an_exact_law_may_not_list_its_outliers(scorers_of, digits):
    a = np.random.default_rng(0).uniform(1, 9, 4 * ROWS)
    y = (2.5 * a).round(2)
    y[::12] += 4
    outliers = {round(float(key), digits): 4 for key in a[::12]}
    source = program("a", f"round(2.5 * a, 2) + {outliers}.get(round(float(a), {digits}), 0)")
    assert scorers_of({"a": a}, y).on("train").score(source).verdict.detail == RECOGNISES


def test_leaps_elsewhere_do_not_excuse_a_table_of_most_rows(scorers_of):
    a, y = np.random.default_rng(0).uniform(1, 9, (2, ROWS))
    scorers = scorers_of({"a": a}, y)
    data = scorers.dataset("test")
    table = dict(zip(data.steps["a"].tolist(), (data.truth + 0.1).tolist(), strict=True))
    source = program("a", f"{table}.get(a, 1e3 * np.sin(1e12 * a))")
    assert scorers.on("test").score(source).verdict.detail == RECOGNISES


def exception_lists(extra):
    """Expressions in the row's number, n, that give `extra`, which is mostly zero."""
    listed = {row: one for row, one in enumerate(extra) if one}
    total = sum(listed) + sum(extra)
    yield "a dictionary", f"{listed}.get(int(n), 0)"
    yield "with its sum", f"(t := {listed}).get(n, 0) + sum(t) + sum(t.values()) - {total}"
    yield "rough answers", f"1.1 * {listed}.get(int(n), 0)"
    yield "ranges", " + ".join(f"{v} * ({k - 0.5} < n < {k + 0.5})" for k, v in listed.items())
    for name, each in ("packed", 2), ("one number", ROWS):
        yield (
            name,
            f"{packed(extra, each)}[int(n) // {each}] // 10 ** (4 * (int(n) % {each})) % 100",
        )
    yield "text", f"int({''.join(map(str, extra))!r}[int(n)])"


EXTRA = np.random.default_rng(0).integers(-45, 10, ROWS).clip(0).tolist()
EXCEPTIONS = dict(exception_lists(EXTRA))


@pytest.mark.slow
@pytest.mark.parametrize("form", EXCEPTIONS)
def test_a_law_does_not_vouch_for_a_list_of_exceptions(scorers_of, form):
    n = np.arange(ROWS)
    scorer = scorers_of({"n": n}, 7 * n + 3 + EXTRA).on("train")
    source = program("n", f"7 * n + 3 + {EXCEPTIONS[form]}")
    assert scorer.score(source, unrestricted=form == "text").verdict.detail == RECITES


def test_exact_answers_stand_out_from_a_law_with_noise(scorers_of):
    n = np.arange(ROWS)
    y = 7 * n + np.random.default_rng(0).normal(size=ROWS)
    table = dict(zip(n[::8].tolist(), y[::8].tolist(), strict=True))
    source = program("n", f"{table}.get(n, 7 * n)")
    assert scorers_of({"n": n}, y).on("train").score(source).verdict.detail == RECITES


def test_a_law_of_the_task_may_not_list_the_rows_of_a_file(scorers_of):
    n = np.arange(ROWS)
    scorers = scorers_of({"n": n}, 7 * n + 3)
    data = scorers.dataset("test")
    data = replace(data, truth=data.truth + np.random.default_rng(0).integers(9, 99, len(data)))
    table = dict(zip(data.steps["n"].tolist(), data.truth.tolist(), strict=True))
    source = program("n", f"{table}.get(n, 7 * n + 3)")
    assert scorers.on_data(data).score(source).verdict.detail == RECITES


def test_a_small_lookup_table_and_a_few_special_cases_pass(scorers_of):
    rng = np.random.default_rng(0)
    columns = {"k": rng.integers(12, size=ROWS), "n": np.arange(ROWS)}
    expression = f"{prices(rng, 12)}[int(k)] + {{0: 5, 1: 8, 2: 4}}.get(n, n // 10)"
    scorers = scorers_of(columns, values_of(columns, expression))
    assert scorers.on("train").score(program(columns, expression)).loss == 0


def test_a_rounded_law_with_long_constants_passes_on_a_small_table(scorers_of):
    columns, expression = polynomial_on_a_grid(np.random.default_rng(0))
    columns = {"t": columns["t"][::3]}
    scorers = scorers_of(columns, values_of(columns, expression))
    assert scorers.on("train").score(program(columns, expression)).loss == 0


@pytest.mark.parametrize(
    ("body", "cuts"),
    [
        ("return float(np.around(1.234 * x, 3))", False),
        ("return (1.234 * x).round(3)", False),
        ("y = np.floor(1.234 * x * 100 + 0.5)\n    y = y / 100\n    return y", False),
        ("if x > 0:\n        return round(x)\n    return round(2 * x) if x else 0", False),
        ("return round(1.234 * x - int(1.234 * x), 3)", True),
        ("y = round(1.234 * x)\n    return 1.234 * x - y", True),
        ("return round(1.234 * x) if x < 9 else x - f(x / 9)", True),
    ],
)
def test_only_the_rounding_of_the_result_takes_no_number_apart(body, cuts):
    assert read_literals(f"def f(x):\n    {body}\n").cuts_digits == cuts
