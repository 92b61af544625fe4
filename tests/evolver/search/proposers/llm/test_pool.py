"""Budgets and several models, against scripted servers. Outcomes are scripted too."""

import contextlib

import numpy as np
import pytest
import tenacity

from evolver.errors import EvolverError, InputError
from evolver.llm.backends import server as server_module
from evolver.search.islands import Island
from evolver.search.proposers.llm.bandit import Bandit
from evolver.search.proposers.llm.budget import Charge
from evolver.search.protocol import Outcome, WritingTurn
from evolver.store.program import Program
from evolver.store.store import Changes, Store
from tests.support.chat_server import (
    HANG_UP,
    ChatServer,
    completion,
    failure,
    fenced,
    in_turn,
    reserved_port,
)
from tests.support.llm_tasks import blend, llm_proposer, llm_settings, small_task

GOOD, POOR = fenced(blend(0.75)), fenced(blend(0.125))
PRICES = {"input_price": 2.0, "output_price": 10.0}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(server_module, "_BACK_OFF", tenacity.wait_fixed(0.01))


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "run.db") as store:
        yield store


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    return small_task(tmp_path_factory.mktemp("task"))


def program(weight, loss):
    return Program(f"key {weight}", blend(weight), None, 4, loss, loss, "llm")


@pytest.fixture
def search(task, store):
    """Asks until the budget is spent. GOOD improves on the parents, and POOR does not."""

    def searched(**options):
        parents = [program(weight / 64, 1.0) for weight in range(20, 28)]
        with contextlib.closing(llm_proposer(task, llm_settings(**options), store)) as proposer:
            while not proposer.finished:
                for job in proposer.ask(WritingTurn(1, islands=[Island(0, 10, parents)])):
                    found = program(0.5, 0.5 if "0.75" in job.candidate.source else 2.0)
                    proposer.tell(job, Outcome(0, (found,)))
                store.commit(Changes())
            return proposer.spending()

    return searched


def at(server, name="scripted", **options):
    return {"model": name, "base_url": server.url, **options}


@pytest.mark.parametrize("thoughts", [(2000,), (9000,), (800, 2500, 1500, 3000)])
@pytest.mark.parametrize("budget", [{"max_tokens": 30_000}, {"max_cost": 0.25}])
def test_no_budget_is_passed_by_reasoning_that_ignores_the_cap(search, store, budget, thoughts):
    billed = []

    def script(request):
        billed.append((len(request.prompt) // 3, 60 + thoughts[request.number % len(thoughts)]))
        return completion(GOOD, usage=(billed[-1][0], 60), total_tokens=sum(billed[-1]))

    with ChatServer(script) as server:
        spending = search(budget=budget, **at(server, **PRICES))
    tokens = sum(map(sum, billed))
    cost = sum(2 * prompt + 10 * reply for prompt, reply in billed) / 1e6
    (usage,) = store.exchanges.usage_by_model()
    assert spending.tokens == store.exchanges.usage().tokens == tokens
    assert (spending.cost, usage.cost) == pytest.approx((cost, cost))
    share = tokens / 30_000 if "max_tokens" in budget else cost / 0.25
    assert 0.6 < share <= 1


def test_each_amended_request_is_stored_and_only_the_answered_one_is_paid_for(search, store):
    def script(request):
        if named := {"temperature", "top_p"} & set(request.json):
            return failure(400, f"Unsupported parameter: '{min(named)}'")
        if len(request.prompt) // 4 + request.json["max_tokens"] > 4096:
            return failure(400, "max_tokens is too large. The maximum context length is 4096.")
        return GOOD

    options = {"temperature": 0.7, "top_p": 0.9, "max_tokens": 16_000}
    with ChatServer(script) as server:
        spending = search(budget={"max_prompts": 12}, **at(server, **options))
    stored = list(store.exchanges)
    assert sorted(one.request for one in stored) == sorted(one.body for one in server.requests)
    assert sum(one.reply == GOOD for one in stored) == sum(not one.free for one in stored) == 12
    assert (spending.prompts, spending.tokens) == (12, 12 * 150)


def test_a_cap_that_the_server_lowered_is_not_blamed_on_the_setting(search):
    def script(request):
        if request.json["max_tokens"] > 1024:
            return failure(400, "The valid range of max_tokens is [1, 1024]")
        return completion("<thought>Hmm", finish_reason="length", usage=(100, 1024))

    with ChatServer(script) as server, pytest.raises(EvolverError, match="1,024 tokens, which is"):
        search(budget={"max_prompts": 12}, **at(server))


def test_money_holds_across_a_resume_when_every_reply_is_as_long_as_allowed(search, store):
    def script(request):
        return completion(GOOD, usage=(len(request.prompt), request.json["max_tokens"]))

    with ChatServer(script) as server:
        for limit in (0.1, 0.3):
            search(budget={"max_cost": limit}, **at(server, **PRICES))
            assert limit - 0.01 < store.exchanges.usage_by_model()[0].cost <= limit


def test_attempts_that_may_have_been_billed_count_in_full(search, store):
    with ChatServer(in_turn(GOOD, HANG_UP)) as server:
        search(budget={"max_cost": 0.1}, **at(server, **PRICES))
    caps = sum(request.json["max_tokens"] for request in list(server.requests)[1:])
    assert 0 < caps * 10 / 1e6 < store.exchanges.usage_by_model()[0].unanswered_cost <= 0.1


def test_prices_given_on_resume_apply_to_the_earlier_prompts(search, store):
    with ChatServer(in_turn(GOOD)) as server:
        search(budget={"max_prompts": 2}, **at(server))
        search(budget={"max_cost": 0.002}, **at(server, **PRICES))
    assert server.count == 2
    assert store.exchanges.usage_by_model()[0].cost == pytest.approx(2 * 700 / 1e6)


@pytest.mark.parametrize(
    ("prices", "advice"),
    [({}, "--input-price"), ({"input_price": 1}, "both"), (PRICES, "too small for one prompt")],
)
def test_a_money_budget_that_cannot_be_kept_sends_nothing(search, prices, advice):
    with ChatServer(in_turn(GOOD)) as server, pytest.raises(InputError, match=advice):
        search(budget={"max_cost": 1e-5}, **at(server, **prices))
    assert server.count == 0


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (completion(None, finish_reason="length", usage=(9, 3000)), "reasoning.*llm.max_tokens"),
        (completion(None, refusal="I cannot help"), "refused.*I cannot help"),
        (completion("Sure, one could", finish_reason="length", usage=(9, 3000)), "cut off"),
        (completion("Sure", finish_reason="length", usage=(4000, 96)), "context was full"),
        (completion(""), "empty"),
        (completion("What a fine puzzle!"), "no Python function.*fine puzzle"),
    ],
)
def test_replies_without_a_program_stop_the_run_with_their_cause(search, response, cause):
    with ChatServer(in_turn(response)) as server, pytest.raises(EvolverError, match=cause):
        search(budget={"max_prompts": 40}, **at(server))
    assert server.count == 8


def test_a_model_that_has_given_programs_may_fail_for_longer(search):
    with ChatServer(in_turn(GOOD, *["No"] * 16, GOOD)) as server:
        assert search(budget={"max_prompts": 24}, **at(server)).prompts == 24


def test_prompts_shift_to_the_model_that_improves_and_each_key_to_its_server(search, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "meant-for-neither")
    monkeypatch.setenv("GOOD_KEY", "meant-for-good")
    with ChatServer(in_turn(GOOD)) as good, ChatServer(in_turn(POOR)) as poor:
        models = [at(poor, "poor"), at(good, "good", api_key_env="GOOD_KEY")]
        search(budget={"max_prompts": 48}, models=models)
    assert 1 <= poor.count < 14
    assert {one.headers.get("Authorization") for one in poor.requests} == {None}
    assert {one.headers["Authorization"] for one in good.requests} == {"Bearer meant-for-good"}


def test_of_two_equally_good_models_the_cheaper_gets_most_prompts():
    bandit, rng, chosen = Bandit(["dear", "cheap"]), np.random.default_rng(0), []
    for _ in range(200):
        chosen.append(bandit.ranking(rng, by_money=True)[0])
        charge = Charge(100, 5.0 if chosen[-1] == "dear" else 1.0)
        bandit.record(chosen[-1], charge, improved=rng.random() < 0.3)
    assert chosen.count("cheap") > 160


@pytest.mark.parametrize("response", [failure(401), failure(503), completion("No")])
def test_the_search_goes_on_without_a_model_that_fails(search, response):
    with ChatServer(in_turn(response)) as bad, ChatServer(in_turn(GOOD)) as good:
        search(budget={"max_prompts": 20}, models=[at(bad, "bad"), at(good, "good")])
    assert bad.count
    assert good.count == 20 - bad.count * (response.status == 200)


def test_a_run_ends_when_none_of_its_servers_is_there(search):
    with reserved_port() as port, pytest.raises(EvolverError, match="cannot connect"):
        url = f"http://127.0.0.1:{port}/v1"
        search(models=[{"model": "a"}, {"model": "b"}], base_url=url, startup_seconds=0)


def test_a_resume_with_other_models_still_counts_what_the_old_ones_cost(search, store):
    with ChatServer(in_turn(GOOD)) as server:
        search(budget={"max_prompts": 4}, models=[at(server, "a"), at(server, "b")], **PRICES)
        models = [at(server, "c"), at(server, "b")]
        spending = search(budget={"max_prompts": 8}, models=models, **PRICES)
    assert (server.count, spending.cost) == (8, pytest.approx(8 * 700 / 1e6))
    assert [usage.name for usage in store.exchanges.usage_by_model()] == ["a", "b", "c"]
