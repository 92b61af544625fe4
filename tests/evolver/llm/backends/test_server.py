import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from email.utils import formatdate

import pytest
import structlog
import tenacity

from evolver.errors import EvolverError, InputError
from evolver.llm.backends import server as server_module
from evolver.llm.backends.models import check_model
from evolver.llm.backends.server import RetryPolicy, ServerModel
from evolver.llm.backends.transport import MAX_RESPONSE_BYTES
from evolver.settings.llm import LlmSettings
from tests.support.chat_server import (
    BROKEN_JSON,
    HANG,
    HANG_UP,
    ChatServer,
    Response,
    completion,
    failure,
    in_turn,
    reserved_port,
)

KEY = "sk-made-up/0123456789abcdef"


@pytest.fixture(autouse=True)
def quick_and_keyless(monkeypatch):
    monkeypatch.setattr(server_module, "_BACK_OFF", tenacity.wait_fixed(0.01))
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)


def open_model(url, *, stop=None, patient=False, **options):
    settings = LlmSettings(model="scripted", base_url=url, **options)
    return ServerModel(settings, stop or threading.Event(), RetryPolicy(patient=patient))


def ask(model):
    model.load()
    (reply,) = model.complete([model.encode("Hello", 10)])
    return reply


def test_the_server_gets_the_encoded_bytes_and_no_unset_setting():
    with ChatServer(in_turn(completion("Hi", usage=(7, 3), reasoning_content="So"))) as server:
        model = open_model(server.url + "/", temperature=0.6)
        reply = ask(model)
    (request,) = server.requests
    assert (request.path, request.body) == ("/v1/chat/completions", model.encode("Hello", 10))
    assert set(request.json) == {"model", "messages", "max_tokens", "temperature"}
    assert "Authorization" not in request.headers
    assert (reply.text, reply.reasoning) == ("Hi", "So")
    assert (reply.prompt_tokens, reply.completion_tokens) == (7, 3)


def test_a_reply_cut_off_while_reasoning_is_an_empty_answer():
    cut = completion(None, finish_reason="length", reasoning="Let me", usage=None)
    with ChatServer(in_turn(cut)) as server:
        reply = ask(open_model(server.url))
    assert (reply.text, reply.reasoning, reply.cut_short) == ("", "Let me", True)
    assert (reply.error, reply.completion_tokens) == (None, None)


def test_content_in_parts_and_half_a_surrogate_pair_become_text():
    with ChatServer(in_turn(completion([{"text": "a"}, {"text": "\ud800b"}]))) as server:
        assert ask(open_model(server.url)).text == "a?b"


SETBACKS = {
    "500": failure(500),
    "503": failure(503, Retry_After="soon"),
    "hang": HANG,
    "drip": replace(completion("Too slow"), drip=0.1),
    "hang-up": HANG_UP,
    "broken JSON": BROKEN_JSON,
    "cut body": Response(b"{", headers={"Content-Length": 99}),
    "HTML": Response(b"<html>Bad gateway</html>"),
    "no choices": Response(b'{"choices": []}'),
    "wrong types": completion({"text": 1}),
    "deep JSON": Response(b"[" * 100_000),
    "too large": completion("x" * MAX_RESPONSE_BYTES),
}


@pytest.mark.parametrize("setback", SETBACKS.values(), ids=SETBACKS)
def test_a_setback_is_survived(setback):
    with ChatServer(in_turn(setback, "Hi")) as server:
        assert ask(open_model(server.url, timeout_seconds=1)).text == "Hi"
    assert server.requests[0].body == server.requests[1].body


@pytest.mark.slow
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(as_date):
    def script(request):
        when = formatdate(time.time() + 2, usegmt=True) if as_date else "1"
        return "Hi" if request.number else failure(429, Retry_After=when)

    with ChatServer(script) as server:
        assert ask(open_model(server.url)).text == "Hi"
    assert server.requests[1].time - server.requests[0].time > 0.9


@pytest.mark.parametrize(
    ("response", "advice"),
    [
        (failure(401), "Set OPENAI_API_KEY"),
        (failure(404, "The model `scripted` does not exist."), "does not offer the model"),
        (failure(400, "Invalid model name"), "does not offer the model"),
        (failure(400, "Server is pinned to 'other'; requested 'scripted'."), "does not offer"),
        (failure(307, Location="/elsewhere"), "--base-url"),
    ],
)
def test_a_hopeless_request_is_not_tried_again(response, advice):
    with ChatServer(in_turn(response)) as server, pytest.raises(InputError, match=advice):
        ask(open_model(server.url))
    assert server.count == 1


def test_a_refused_prompt_is_free_and_says_why():
    with ChatServer(in_turn(failure(400, "Too long\x1b[2J"))) as server:
        reply = ask(open_model(server.url))
    assert (reply.error, reply.free, server.count) == ("HTTP 400: Too long\\x1b[2J", True, 1)


def test_a_server_that_never_answered_is_reported():
    with reserved_port() as port, pytest.raises(EvolverError, match="cannot connect"):
        ask(open_model(f"http://127.0.0.1:{port}/v1", startup_seconds=0))


def test_an_outage_of_any_length_is_waited_out_with_few_log_lines():
    script = in_turn("Hi", *[failure(503)] * 40, "Back")
    with ChatServer(script) as server, structlog.testing.capture_logs() as logs:
        model = open_model(server.url, startup_seconds=0)
        assert [ask(model).text, ask(model).text] == ["Hi", "Back"]
    assert [line["attempt"] for line in logs] == [1, 2, 4, 8, 16, 32]


def test_a_patient_run_waits_for_a_server_that_is_not_there_yet():
    with reserved_port() as port, ThreadPoolExecutor() as threads:
        model = open_model(f"http://127.0.0.1:{port}/v1", startup_seconds=0, patient=True)
        pending = threads.submit(ask, model)
        time.sleep(0.5)
        with ChatServer(in_turn("Hi"), port=port):
            assert pending.result(60).text == "Hi"


def test_a_prompt_that_always_breaks_the_server_is_given_up_and_paid_for():
    with ChatServer(in_turn("Hi", failure(500))) as server:
        model = open_model(server.url)
        ask(model)
        reply = ask(model)
    assert (reply.error, reply.free) == ("HTTP 500: scripted failure", False)


def test_stopping_ends_a_long_back_off():
    stop = threading.Event()

    def script(_):
        stop.set()
        return failure(429, Retry_After="3000")

    with ChatServer(script) as server:
        assert ask(open_model(server.url, stop=stop)).free


@pytest.mark.parametrize(
    "echo",
    [
        completion(f"Your key is {KEY}", reasoning=KEY),
        failure(400, "x" * 280 + KEY),
        failure(401, f"Incorrect key: {KEY}"),
        failure(500, KEY),
        Response(json.dumps({"echo": KEY}).replace("/", "\\/").encode()),
    ],
)
def test_an_echoed_key_goes_no_further(echo, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY + "\n")
    with ChatServer(in_turn(echo, "Hi")) as server, structlog.testing.capture_logs() as logs:
        try:
            result = ask(open_model(server.url))
        except InputError as error:
            result = error
    assert server.requests[0].headers["Authorization"] == f"Bearer {KEY}"
    assert "[key]" in repr((result, logs))
    assert "made-up" not in repr((result, logs))


def test_a_loopback_server_is_not_reached_through_a_proxy(monkeypatch):
    with ChatServer(in_turn("Proxy")) as proxy, ChatServer(in_turn("Hi")) as server:
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.port}")
        assert ask(open_model(server.url)).text == "Hi"


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "needs a model"),
        ({"model": "hf:"}, "needs a model"),
        ({"model": "name"}, "no default server"),
        ({"model": "hf:name", "base_url": "http://127.0.0.1/v1"}, "takes no --base-url"),
    ],
)
def test_an_unusable_choice_of_model_is_explained(options, advice):
    with pytest.raises(InputError, match=advice):
        check_model(LlmSettings(**options))


@pytest.mark.parametrize(
    "url", ["http://me:hunter2@127.0.0.1/v1", "http://127.0.0.1/v1?key=hunter2", "hunter2:80"]
)
def test_an_address_that_may_hold_a_secret_is_refused_without_being_quoted(url):
    with pytest.raises(ValueError, match="base_url") as refusal:
        LlmSettings(base_url=url)
    assert "hunter2" not in str(refusal.value)


def test_a_malformed_key_is_refused_without_being_quoted(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "hunter2\nmore")
    with pytest.raises(InputError, match="OPENAI_API_KEY") as refusal:
        check_model(LlmSettings(model="name", base_url="http://127.0.0.1/v1"))
    assert "hunter2" not in str(refusal.value)
