"""Local imitations of what real services do."""

import json
import random
import shutil
import socket
import ssl
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import structlog
import tenacity

from evolver.errors import InputError
from evolver.llm.backends import server as server_module
from evolver.llm.backends import transport
from evolver.llm.backends.chat import Reply
from evolver.llm.backends.completions import (
    InnerError,
    Malformed,
    complaint,
    error_message,
    read_completion,
)
from evolver.llm.backends.server import RetryPolicy, ServerModel
from evolver.llm.replies.markdown import split_reasoning
from evolver.settings.llm import LlmSettings
from tests.support.chat_server import HANG, ChatServer, Response, completion, failure, in_turn
from tests.support.leftovers import eventually


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(server_module, "_BACK_OFF", tenacity.wait_fixed(0.01))


def open_model(url, *, metered=False, **options):
    settings = LlmSettings(model="scripted", base_url=url, **options)
    return ServerModel(settings, threading.Event(), RetryPolicy(patient=True, metered=metered))


def ask(model, prompt="Hello"):
    model.load()
    return model.complete([model.encode(prompt, 10)])[0]


def answer(value, status=200):
    return Response(json.dumps(value).encode(), status)


def with_usage(**usage):
    return answer({"choices": [{"message": {"content": "Hi"}}], "usage": usage})


@pytest.mark.parametrize(
    "usage",
    [
        {"completion_tokens": 5, "total_tokens": 912},
        {"completion_tokens": 905, "completion_tokens_details": {"reasoning_tokens": 900}},
        {"completion_tokens": 5, "completion_tokens_details": {"reasoning_tokens": 900}},
        {
            "completion_tokens": 5,
            "total_tokens": 912,
            "completion_tokens_details": {"reasoning_tokens": 900},
        },
    ],
    ids=["only in the total", "inside", "beside", "beside and in the total"],
)
def test_hidden_reasoning_is_counted_once(usage):
    with ChatServer(in_turn(with_usage(prompt_tokens=7, **usage))) as server:
        reply = ask(open_model(server.url))
    assert (reply.prompt_tokens, reply.completion_tokens, reply.reasoning_tokens) == (7, 905, 900)


def test_a_refusal_is_kept():
    with ChatServer(in_turn(completion(None, refusal="I cannot help."))) as server:
        assert ask(open_model(server.url)).refusal == "I cannot help."


def test_reasoning_that_meets_the_cap_is_paid_for_even_if_it_comes_as_an_error():
    said = "Could not finish the message because max_tokens or model output limit was reached."
    with ChatServer(in_turn(failure(400, said))) as server:
        reply = ask(open_model(server.url))
    assert (reply.free, reply.cut_short, reply.completion_tokens) == (False, True, 10)


@pytest.mark.slow
def test_time_in_a_servers_queue_is_no_timeout():
    one_at_a_time = threading.Lock()

    def script(_):
        with one_at_a_time:
            time.sleep(0.3)
        return "Hi"

    with ChatServer(script) as server, ThreadPoolExecutor(8) as threads:
        model = open_model(server.url, timeout_seconds=1.5)
        assert [reply.text for reply in threads.map(ask, [model] * 8)] == ["Hi"] * 8
    assert server.count == 8


def test_a_request_that_hangs_times_out_although_others_keep_being_answered():
    with ChatServer(in_turn(HANG, "Hi")) as server, ThreadPoolExecutor(1) as threads:
        model = open_model(server.url, timeout_seconds=1, concurrency=2, metered=True)
        hanging = threads.submit(ask, model)
        while not hanging.done():
            if server.count:
                ask(model)
            time.sleep(0.05)
    assert "no reply within 1 s" in hanging.result().error


@pytest.mark.parametrize(
    ("counts", "warnings"),
    [
        ({4000: 2050, 4001: 2050}, 1),
        ({4000: 1500}, 1),
        ({4000: 4096, 5000: 4096, 5200: 4096}, 1),
        ({1000: 1024, 2000: 2048, 1950: 2048, 4000: 4096}, 0),
        ({4000: 5000, 4900: 5000}, 0),
    ],
)
def test_only_prompts_that_the_server_cut_are_warned_of_and_only_once(counts, warnings):
    def script(request):
        return completion("Hi", usage=(counts[len(request.prompt.split())], 1))

    with ChatServer(script) as server, structlog.testing.capture_logs() as logs:
        model = open_model(server.url)
        for words in counts:
            ask(model, "        indented\n" * words)
    assert sum("OLLAMA_CONTEXT_LENGTH" in line["event"] for line in logs) == warnings


def credit_held(status, **headers):
    metadata = {"reason": "in_flight_budget_exhausted", "headers": {"Retry-After": "7"}}
    error = {"message": "This would exceed your credits.", "code": 402, "metadata": metadata}
    return Response(json.dumps({"error": error}).encode(), status, headers)


@pytest.mark.parametrize(
    ("held", "wait"), [(credit_held(402, **{"Retry-After": "120"}), 120), (credit_held(200), 7)]
)
def test_credit_held_for_other_requests_is_waited_for_even_before_a_first_reply(held, wait):
    waits, stop = [], threading.Event()
    stop.wait = waits.append
    with ChatServer(in_turn(*[held] * 25, "Hi")) as server:
        settings = LlmSettings(model="scripted", base_url=server.url, startup_seconds=0)
        assert ask(ServerModel(settings, stop, RetryPolicy(metered=True))).text == "Hi"
    assert waits == [wait] * 25


@pytest.mark.parametrize("through_proxy", [False, True])
def test_a_silent_connection_is_kept_alive(through_proxy, monkeypatch):
    answered = threading.Event()

    def idle_seconds():
        for one in psutil.Process().net_connections("tcp4"):
            if one.raddr and one.raddr.port == server.port:
                with socket.fromfd(one.fd, one.family, one.type) as connection:
                    if connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE):
                        seconds = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE)
                        return seconds <= 120
        return False

    with ChatServer(lambda _: answered.wait() and "Hi") as server, ThreadPoolExecutor(1) as threads:
        if through_proxy:
            monkeypatch.setattr(transport, "_is_loopback", lambda _: False)
            for name in ("no_proxy", "NO_PROXY"):
                monkeypatch.delenv(name, raising=False)
            monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{server.port}")
        pending = threads.submit(ask, open_model(server.url))
        try:
            eventually(idle_seconds, "the connection sends probes")
        finally:
            answered.set()
        assert pending.result().text == "Hi"
    assert server.requests[0].path.startswith("http://") == through_proxy


@pytest.mark.parametrize(
    ("earlier", "cut", "answer"),
    [
        (completion("Hmm.</think>Hi"), completion("Draft", finish_reason="length"), ""),
        (completion("Hmm.</think>Hi"), completion("Hi"), "Hi"),
        (completion("Hmm.</think>Hi"), completion("So</think>Hi", finish_reason="length"), "Hi"),
        (completion("<think>Hmm.</think>Hi"), completion("Hi", finish_reason="length"), "Hi"),
        (completion("Hi"), completion("thought\nDraft", finish_reason="length"), ""),
    ],
)
def test_reasoning_that_is_cut_off_before_any_tag_is_no_answer(earlier, cut, answer):
    with ChatServer(in_turn(earlier, cut)) as server:
        model = open_model(server.url)
        ask(model)
        assert split_reasoning(ask(model).text)[1].strip() == answer


@pytest.mark.parametrize(
    ("response", "advice"),
    [
        (answer({"error": {"message": "Over", "code": "insufficient_quota"}}, 429), "no credit"),
        (failure(400, "Your credit balance is too low."), "no credit"),
        (answer({"error": {"code": 402, "message": "Add credits"}}), "no credit"),
        (failure(402, "You can only afford 3 max_tokens.", Retry_After="1"), "no credit"),
        (failure(403, "Forbidden"), "refused access"),
        (
            answer([{"error": {"code": 400, "message": "API key not valid."}}], 400),
            r"refused access \(HTTP 400: API key not valid.\)",
        ),
    ],
)
def test_what_never_clears_is_not_tried_again(response, advice):
    with ChatServer(in_turn(response, "Hi")) as server, pytest.raises(InputError, match=advice):
        ask(open_model(server.url))


@pytest.mark.parametrize(
    "response",
    [
        failure(429, "Request too large for this model on tokens per min"),
        failure(403, "This model requires moderation. Your input was flagged."),
    ],
)
def test_one_prompt_is_refused_and_the_next_is_answered(response):
    with ChatServer(in_turn(response, "Hi")) as server:
        model = open_model(server.url)
        assert (ask(model).free, ask(model).text) == (True, "Hi")


@pytest.mark.parametrize(
    "outage",
    [
        answer({"error": {"code": 502, "message": "The provider is down"}}),
        failure(429, "You exceeded your current quota. Please retry in 9s."),
    ],
)
def test_an_outage_is_known_in_any_wrapping_and_costs_nothing(outage):
    with ChatServer(in_turn(*[outage] * 25, "Hi")) as server:
        assert ask(open_model(server.url, metered=True)).text == "Hi"


def test_a_reply_that_broke_off_is_not_an_answer():
    with ChatServer(in_turn(completion("return x +", finish_reason="error"), "Hi")) as server:
        assert ask(open_model(server.url)).text == "Hi"


def test_under_a_budget_an_attempt_that_may_be_billed_is_not_repeated():
    with ChatServer(in_turn(completion("return x +", finish_reason="error"), "Hi")) as server:
        reply = ask(open_model(server.url, metered=True))
    assert (reply.text, reply.free, server.count) == ("", False, 1)


def test_azures_old_address_is_pointed_to_the_new():
    with pytest.raises(ValueError, match="/openai/v1") as refusal:
        LlmSettings(base_url="https://127.0.0.1/openai/deployments/x?api-version=2024-10-21")
    assert "password" not in str(refusal.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_https_on_loopback_trusts_the_bundle_that_the_environment_names(tmp_path, monkeypatch):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    options = "req -x509 -nodes -newkey rsa:2048 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = ["openssl", *options.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server = ChatServer(in_turn(HANG, "Hi"))
    server._server.socket = context.wrap_socket(server._server.socket, server_side=True)
    with server:
        url = server.url.replace("http:", "https:")
        for bundle in ("", tmp_path / "absent.pem", key):
            monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(bundle))
            with pytest.raises(InputError, match="REQUESTS_CA_BUNDLE"):
                ask(open_model(url))
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
        assert ask(open_model(url, timeout_seconds=1)).text == "Hi"


def test_any_json_is_a_reply_an_error_or_malformed():
    rng = random.Random(0)
    keys = ("choices", "message", "content", "error", "code", "usage", "finish_reason", "refusal")
    keys += ("metadata", "raw", "param")
    leaves = (None, True, -1, 502, 1e400, "", "error", "length", "٤٠٠", '{"error": 1}')

    def value(depth):
        if not depth or rng.random() < 0.2:
            return rng.choice(leaves)
        table = {key: value(depth - 1) for key in rng.sample(keys, 4)}
        return [table] if rng.random() < 0.3 else table

    kinds = set()
    for _ in range(4000):
        body = json.dumps(value(3))
        assert isinstance(error_message(body) + complaint(body), str)
        try:
            kinds.add(type(read_completion(body.encode())))
        except Malformed:
            kinds.add(Malformed)
    assert kinds == {Reply, InnerError, Malformed}
