"""A real server and a real model, which is too small to discover anything."""

import threading

import pytest
import structlog

import evolver
from evolver.errors import EvolverError
from evolver.llm.backends.server import RetryPolicy, ServerModel
from evolver.llm.replies.candidates import extract_programs
from evolver.settings.llm import LlmSettings
from tests.support.llama_server import llama_server
from tests.support.llm_tasks import small_task

pytestmark = pytest.mark.servers

CONTEXT = 256


@pytest.fixture(scope="module")
def server():
    with llama_server(CONTEXT) as (url, tokenizer):
        yield url, tokenizer


@pytest.fixture
def ask(server):
    settings = LlmSettings(model="small", base_url=server[0], temperature=0, api_key_env="")
    model = ServerModel(settings, threading.Event(), RetryPolicy())
    model.load()
    return lambda prompt, cap: model.complete([model.encode(prompt, cap)])[0]


def test_a_reply_is_whole_and_its_tokens_are_those_of_the_models_tokenizer(server, ask):
    tokenizer, question = server[1], "What is the capital of France?"
    reply = ask(question, 16_000)
    assert ("Paris" in reply.text, reply.cut_short) == (True, False)
    chat = tokenizer.apply_chat_template(
        [{"role": "user", "content": question}], tokenize=False, add_generation_prompt=True
    )
    assert reply.prompt_tokens == len(tokenizer.encode(chat))
    assert reply.completion_tokens == len(tokenizer.encode(reply.text + tokenizer.eos_token))


def test_a_program_is_read_from_a_reply_that_meets_its_cap(ask):
    reply = ask("Write a Python function add(a, b) that returns a + b. Then explain it.", 40)
    assert (reply.cut_short, reply.completion_tokens) == (True, 40)
    assert "return a + b" in extract_programs(reply.text, inputs=2, cut_short=True)[0]


def test_a_reply_that_fills_the_context_is_cut_short(ask):
    reply = ask("one " * 205 + "\nWrite a long story.", 16_000)
    assert reply.cut_short
    assert CONTEXT - 2 <= reply.prompt_tokens + reply.completion_tokens <= CONTEXT


def test_a_prompt_longer_than_the_context_is_free_and_the_next_is_answered(ask):
    with structlog.testing.capture_logs() as logs:
        reply = ask("one " * 2 * CONTEXT, 16_000)
    assert (reply.free, "Lengthen the server's context" in reply.error, logs) == (True, True, [])
    assert ask("Hello", 2).completion_tokens == 2


def test_a_run_whose_prompts_never_fit_says_so_and_spends_nothing(server, tmp_path):
    config = {"islands": {"count": 1, "random_starts": 0}, "llm": {"api_key_env": ""}}
    options = {"method": "llm", "model": "small", "workers": 1, "sandbox": "local"}
    with pytest.raises(EvolverError, match=r"refuses every prompt.*Lengthen the server's context"):
        evolver.run(
            small_task(tmp_path), out=tmp_path / "run", config=config, base_url=server[0], **options
        )
    with evolver.open_run(tmp_path / "run") as run:
        assert run.summary().usage.prompts == 0
