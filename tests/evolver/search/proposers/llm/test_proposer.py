"""The proposer against a real store and a scripted server. Nothing here is scored."""

import contextlib
import threading
import time

import pytest

from evolver.audit.record import LeakError, audit_run
from evolver.core.graph import Graph, Node
from evolver.errors import EvolverError, InputError
from evolver.llm.backends.chat import most_prompt_tokens, read_request
from evolver.search import tuning
from evolver.search.islands import Island
from evolver.search.protocol import Outcome, WritingTurn
from evolver.store.program import Program
from evolver.store.store import Changes, Store
from tests.support.chat_server import (
    HANG,
    ChatServer,
    completion,
    failure,
    fenced,
    in_turn,
    reserved_port,
)
from tests.support.llm_tasks import (
    blend,
    llm_proposer,
    llm_settings,
    small_task,
    subject,
    templates,
)

REPLY = fenced(blend(0.5), blend(0.6))


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "run.db") as store:
        yield store


@pytest.fixture
def task(tmp_path):
    return small_task(tmp_path)


@pytest.fixture
def propose(task, store):
    def opened(url, task=task, **options):
        settings = llm_settings(model="scripted", base_url=url, **options)
        return contextlib.closing(llm_proposer(task, settings, store))

    return opened


def written(weight, loss):
    return Program(f"key {weight}", blend(weight), None, 4, loss, loss, "llm")


def turn(*programs, iteration=1, **options):
    return WritingTurn(
        iteration, islands=[Island(index, 10, programs) for index in range(2)], **options
    )


def run_out(proposer, store):
    jobs = []
    while not proposer.finished:
        for job in proposer.ask(turn()):
            jobs.append(job)
            proposer.tell(job, Outcome(job.island))
        store.commit(Changes())
    return jobs


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_prompt_shows_two_distinct_parents_with_the_better_last(propose):
    with ChatServer(in_turn(REPLY)) as server, propose(server.url, budget={"max_prompts": 2}) as p:
        jobs = p.ask(turn(written(0.25, 1.0), written(0.125, 900.0)))
    assert sorted(job.island for job in jobs) == [0, 0, 1, 1]
    assert {job.parents for job in jobs} == {("key 0.125", "key 0.25")}
    assert all(prompt.index("0.125") < prompt.index("0.25") for prompt in server.prompts)


def test_the_next_prompts_are_with_the_model_while_replies_are_scored(propose):
    with ChatServer(in_turn(REPLY)) as server, propose(server.url, prompts_per_iteration=3) as p:
        assert len(p.ask(turn())) == 6
        eventually(lambda: server.count == 6)


def test_nothing_is_bought_for_an_iteration_that_will_not_run(propose, store):
    options = {"prompts_per_iteration": 3, "budget": {"max_iterations": 2}}
    with ChatServer(in_turn(REPLY)) as server, propose(server.url, **options) as proposer:
        proposer.ask(turn(iteration=0))
        proposer.ask(turn(iteration=1))
        time.sleep(0.2)
    assert server.count == store.exchanges.usage().prompts == 6


def test_requests_run_side_by_side_up_to_the_limit(propose, store):
    together = threading.Barrier(3)

    def script(_):
        together.wait(60)
        return completion(REPLY, delay=0.05)

    options = {"concurrency": 3, "budget": {"max_prompts": 6}}
    with ChatServer(script) as server, propose(server.url, **options) as proposer:
        run_out(proposer, store)
    assert server.most_at_once == 3


def test_the_prompt_budget_is_met_exactly(propose, store):
    with ChatServer(in_turn(REPLY)) as server, propose(server.url, budget={"max_prompts": 11}) as p:
        assert len(run_out(p, store)) == 22
    assert server.count == 11
    assert sorted(one.request for one in store.exchanges) == sorted(r.body for r in server.requests)


@pytest.mark.parametrize("reports_usage", [True, False])
def test_the_token_budget_holds_when_every_reply_is_as_long_as_allowed(
    propose, store, reports_usage
):
    charged = []

    def script(request):
        charged.append((len(request.prompt), request.json["max_tokens"]))
        usage = charged[-1] if reports_usage else None
        return completion(REPLY, usage=usage, finish_reason="length")

    with ChatServer(script) as server, propose(server.url, budget={"max_tokens": 20_000}) as p:
        run_out(p, store)
    assert 17_000 < sum(map(sum, charged)) <= store.exchanges.usage().tokens <= 20_000


def test_tokens_that_a_reply_did_not_use_buy_more_prompts(propose, store):
    with (
        ChatServer(in_turn(REPLY)) as server,
        propose(server.url, budget={"max_tokens": 4500}) as p,
    ):
        run_out(p, store)
    assert server.count > 10
    assert store.exchanges.usage().tokens == 150 * server.count <= 4500


def test_a_token_budget_too_small_for_one_prompt_is_explained(propose):
    with (
        ChatServer(in_turn(REPLY)) as server,
        propose(server.url, budget={"max_tokens": 99}) as p,
        pytest.raises(InputError, match="too small for one prompt"),
    ):
        p.ask(turn())
    assert server.count == 0


def test_replies_that_were_not_committed_come_again_without_being_bought(propose, store):
    with ChatServer(in_turn(REPLY)) as server:
        with propose(server.url, budget={"max_prompts": 3}) as proposer:
            first = proposer.ask(turn())
        with propose(server.url, budget={"max_prompts": 3}) as proposer:
            assert run_out(proposer, store) == first
        with propose(server.url, budget={"max_prompts": 3}) as proposer:
            assert proposer.finished
    assert server.count == 3


def test_a_reply_that_was_half_scored_gives_only_its_other_programs_again(propose, store):
    with ChatServer(in_turn(REPLY)) as server:
        with propose(server.url, budget={"max_prompts": 1}) as proposer:
            first, second = proposer.ask(turn())
            proposer.tell(second, Outcome(second.island))
            store.remember(proposers={"llm": proposer.state()})
        with propose(server.url, budget={"max_prompts": 1}) as proposer:
            assert run_out(proposer, store) == [first]
            assert (proposer.state(), store.exchanges.unscored()) == ({}, [])


def test_a_prompt_in_flight_at_a_death_stays_spent(propose, store):
    with ChatServer(in_turn(HANG, REPLY)) as server:
        with propose(server.url, budget={"max_prompts": 1}) as proposer:
            proposer.ask(turn(alone=False))
            eventually(lambda: server.count == 1)
        prompt, cap = read_request(server.requests[0].body)
        spent = most_prompt_tokens(prompt) + cap
        with propose(server.url, budget={"max_prompts": 1}) as proposer:
            assert proposer.finished
        with propose(server.url, budget={"max_tokens": spent + 100}) as proposer:
            assert run_out(proposer, store) == []
        assert server.count == 1


def test_a_reply_that_hangs_does_not_hold_up_the_others(propose, monkeypatch):
    monkeypatch.setattr(tuning, "SILENCE_SECONDS", 0.2)
    with ChatServer(in_turn(HANG, REPLY)) as server, propose(server.url) as proposer:
        assert proposer.ask(turn())


@pytest.mark.slow
def test_beside_another_search_an_outage_blocks_nothing_and_costs_nothing(propose, store):
    budget = {"time": 3600.0, "max_prompts": 2}
    options = {"method": "hybrid", "budget": budget, "startup_seconds": 0}
    with reserved_port() as port:
        url = f"http://127.0.0.1:{port}/v1"
        with propose(url, **options) as proposer:
            assert proposer.ask(turn(alone=False)) == []
            eventually(lambda: len(list(store.exchanges)) == 2)
        assert store.exchanges.usage().prompts == 0
        with propose(url, **options) as proposer:
            for _ in range(25):
                assert proposer.ask(turn(alone=False)) == []
                time.sleep(0.1)
            with ChatServer(in_turn(REPLY), port=port):
                assert len(run_out(proposer, store)) == 4


def test_a_refused_key_uses_up_no_budget(propose, store):
    with (
        ChatServer(in_turn(failure(401))) as server,
        propose(server.url) as proposer,
        pytest.raises(InputError, match="refused access"),
    ):
        proposer.ask(turn())
    assert store.exchanges.usage().prompts == 0


def test_a_model_that_refuses_every_prompt_ends_the_run(propose, store):
    with (
        ChatServer(in_turn(failure(400, "No top_p"))) as server,
        propose(server.url) as proposer,
        pytest.raises(EvolverError, match=r"every prompt.*No top_p"),
    ):
        run_out(proposer, store)


def test_a_leaking_template_stops_the_run_before_it_starts(propose, tmp_path):
    folder = templates(tmp_path, rules="Think of Kalman.")
    with ChatServer(in_turn(REPLY)) as server, pytest.raises(LeakError, match="'Kalman'"):
        propose(server.url, templates=folder)


def test_a_leak_that_only_real_parents_bring_out_is_not_sent(propose, tmp_path, store):
    rules = "{% if parents and '0.25' in parents[-1].source %}Kalman{% endif %}"
    options = {"templates": templates(tmp_path, rules=rules)}
    with (
        ChatServer(in_turn(REPLY)) as server,
        propose(server.url, **options) as proposer,
        pytest.raises(LeakError),
    ):
        proposer.ask(turn(written(0.25, 1.0)))
    assert (server.count, list(store.exchanges)) == (0, [])


def test_a_parent_that_would_leak_is_passed_over_and_the_run_goes_on(propose, task, store):
    with ChatServer(in_turn(REPLY)) as server, propose(server.url, budget={"max_prompts": 1}) as p:
        jobs = p.ask(turn(written(0.995077, 1.0), written(0.25, 2.0)))
    assert jobs[0].parents == ("key 0.25",)
    assert audit_run(subject(task), store.exchanges).passed


def test_a_blind_tasks_helper_keeps_its_name_and_body_to_itself(propose, tmp_path, store):
    toml = '[helpers]\nwobble = { file = "wobble.py", inputs = [[2]], output = [2] }'
    task = small_task(tmp_path, toml, wobble="def wobble(v):\n    return 0.375 * v\n")
    graph = Graph(
        task.problem.input_shapes, (Node("wobble", (4,), (2,)),), (None, 2, None, None, None, 6)
    )
    options = {"task": task, "budget": {"max_prompts": 1}}
    with ChatServer(in_turn(REPLY)) as server, propose(server.url, **options) as proposer:
        proposer.ask(turn(Program.from_graph(graph, 1.0, 1.0, "cgp")))
    (prompt,) = server.prompts
    assert "u1(i5)" in prompt
    assert "wobble" not in prompt
    assert "0.375" not in prompt
