"""Refusals in the words of real servers, and the requests that follow them."""

import json
import random
import threading

import pytest
import structlog

from evolver.llm.backends.chat import read_request
from evolver.llm.backends.dialect import ServerDialect
from evolver.llm.backends.server import RetryPolicy, ServerModel
from evolver.settings.llm import LlmSettings
from tests.support.chat_server import ChatServer, Response, completion, failure, in_turn

CONTEXT = 16_384
TOO_LONG = {
    "vLLM 0.8": "This model's maximum context length is {context} tokens. However, you requested "
    "{total} tokens ({prompt} in the messages, {cap} in the completion).",
    "vLLM 0.11": "'max_tokens' or 'max_completion_tokens' is too large: {cap}. This model's "
    "maximum context length is {context} tokens and your request has {prompt} input tokens "
    "({cap} > {context} - {prompt}).",
    "vLLM, input first": "You passed {least} input tokens and requested {cap} output tokens. "
    "However, the model's context length is only {context} tokens",
    "vLLM 0.20": "This model's maximum context length is {context} tokens. However, you requested "
    "{cap} output tokens and your prompt contains at least {least} input tokens",
    "vLLM, cap alone": "max_tokens={cap} cannot be greater than "
    "max_model_len=max_total_tokens={context}. Please request fewer output tokens.",
    "SGLang": "Requested token count exceeds the model's maximum context length of {context} "
    "tokens. You requested a total of {total} tokens: {prompt} tokens from the input messages and "
    "{cap} tokens for the completion.",
    "TGI": "Input validation error: `inputs` tokens + `max_new_tokens` must be <= {context}. "
    "Given: {prompt} `inputs` tokens and {cap} `max_new_tokens`",
    "Anthropic": "input length and `max_tokens` exceed context limit: {prompt} + {cap} > {context}",
    "OpenRouter": "This endpoint's maximum context length is {context:,} tokens. However, you "
    "requested about {total} tokens ({prompt} of text input, {cap} in the output).",
    "Groq": "Request too large on tokens per minute (TPM): Limit {context}, Requested {total}",
}


def open_model(server, **options):
    settings = LlmSettings(model="scripted", base_url=server.url, **options)
    model = ServerModel(settings, threading.Event(), RetryPolicy())
    model.load()
    return model


def ask(model, prompt="Hello", cap=16_000):
    return model.complete([model.encode(prompt, cap)])[0]


def with_context(wording, characters_per_token=4):
    def script(request):
        prompt, cap = len(request.prompt) // characters_per_token, request.json["max_tokens"]
        if prompt + cap <= CONTEXT:
            return completion("Hi", usage=(prompt, 1))
        numbers = {"prompt": prompt, "cap": cap, "total": prompt + cap, "least": CONTEXT - cap + 1}
        return failure(400, wording.format(context=CONTEXT, **numbers))

    return script


def cap_of(server):
    return read_request(server.requests[-1].body)[1]


@pytest.mark.parametrize("density", [2, 4])
@pytest.mark.parametrize("wording", TOO_LONG.values(), ids=TOO_LONG)
def test_the_cap_is_fitted_to_the_room_that_each_prompt_leaves(wording, density):
    script = with_context(wording, density)
    with ChatServer(script) as server, structlog.testing.capture_logs() as logs:
        model = open_model(server)
        assert ask(model, "x" * 2000 * density).text == "Hi"
        refused = server.count - 1
        for tokens in (9000, 500):
            assert ask(model, "x" * tokens * density).text == "Hi"
            assert cap_of(server) > 0.9 * (CONTEXT - tokens)
    assert server.count == refused + 3
    assert ["llm.max_tokens" in line["event"] for line in logs] == [True]


@pytest.mark.parametrize(
    "wording", [TOO_LONG["vLLM 0.20"], "Please reduce the length of the messages or completion."]
)
def test_a_prompt_that_cannot_fit_is_given_up_and_costs_later_ones_nothing(wording):
    with ChatServer(with_context(wording)) as server:
        model = open_model(server)
        assert ask(model, "x" * 4 * CONTEXT).free
        assert server.count < 10
        assert ask(model, "x" * 4 * (CONTEXT - 600)).text == "Hi"
        assert (ask(model).text, cap_of(server)) == ("Hi", 16_000)


@pytest.mark.parametrize(
    "wording",
    [
        "max_tokens is too large: 16000. This model supports at most 4096 completion tokens",
        "max_tokens: 16000 > 4096, the maximum allowed number of output tokens for m-4-5000",
        "<400> InvalidParameter: Range of max_tokens should be [1, 4096]",
        "`max_tokens` must be less than or equal to `4096`, which is below the `context_window`",
        "maxOutputTokens is 16000 but the range is from 1 (inclusive) to 4097 (exclusive)",
        "max_completion_tokens is too large: 16000.This model supports at most 4096 tokens.",
        "max_tokens must be between 1 and 4096 (request id 5000)",
        "The maximum value for max_tokens is 4,096. Try again after 5000 ms",
        "max_tokens 16000 exceeds the model limit (4096)",
        "Invalid max_tokens: expected a value <= 4096, but got 16000",
    ],
)
def test_a_limit_on_the_reply_alone_is_kept_whatever_the_prompt(wording):
    with ChatServer(in_turn(failure(400, wording), "Hi")) as server:
        model = open_model(server)
        assert [ask(model).text, ask(model, "x" * 50_000).text] == ["Hi", "Hi"]
    assert [one.json["max_tokens"] for one in server.requests] == [16_000, 4096, 4096]


@pytest.mark.parametrize(
    "wording",
    [
        "max_tokens invalid (request id 2024)",
        "max_tokens exceeds the limit. See the 2024 guide, or the server on port 8080",
        "max_tokens is too large for the context length (id: 2024)",
        "max_tokens is too large for m-thinking, error 1210",
    ],
)
def test_a_stray_number_is_no_limit(wording):
    with ChatServer(in_turn(failure(400, wording), "Hi")) as server:
        model = open_model(server, reasoning_effort="low")
        assert [ask(model).text, ask(model).text] == ["Hi", "Hi"]
    assert [one.json["max_tokens"] for one in server.requests] == [16_000, 8000, 16_000]
    assert "reasoning_effort" in server.requests[-1].json


@pytest.mark.parametrize(
    "wording",
    [
        "`max_tokens` must be greater than `thinking.budget_tokens`",
        "max_completion_tokens [2000] must be greater than thinking_budget [4096]",
    ],
)
def test_only_a_cap_too_low_to_think_in_goes_without_reasoning(wording):
    def script(request):
        is_refused = "reasoning_effort" in request.json and request.json["max_tokens"] <= 4096
        return failure(400, wording) if is_refused else "Hi"

    with ChatServer(script) as server, structlog.testing.capture_logs() as logs:
        model = open_model(server, reasoning_effort="high")
        assert [ask(model, cap=cap).text for cap in (2000, 16_000, 2000)] == ["Hi"] * 3
    sent = [(one.json["max_tokens"], "reasoning_effort" in one.json) for one in server.requests]
    assert sent == [(2000, True), (2000, False), (16_000, True), (2000, False)]
    assert ["Raise llm.max_tokens" in line["event"] for line in logs] == [True]


def error(status=400, **fields):
    return Response(json.dumps({"error": fields}).encode(), status)


def through_openrouter(response):
    raw = response.body.decode()
    return error(message="Provider returned error", code=400, metadata={"raw": raw})


SAMPLING = {"temperature": 0.7, "top_p": 0.95, "reasoning_effort": "low"}
NO_TOP_P = failure(400, "Unsupported parameter: 'top_p' is not supported with this model.")
EXTRA = {"loc": ["body", "reasoning_effort"], "msg": "Extra inputs", "input": SAMPLING}


@pytest.mark.parametrize(
    ("refusal", "dropped"),
    [
        (failure(400, "Unsupported value: 'temperature' does not support 0.7"), "temperature"),
        (error(message="Only the default is supported.", param="temperature"), "temperature"),
        (NO_TOP_P, "top_p"),
        (through_openrouter(NO_TOP_P), "top_p"),
        (failure(400, "`temperature` and `top_p` cannot both be specified"), "top_p"),
        (failure(400, "Model m does not support parameter reasoningEffort."), "reasoning_effort"),
        (failure(400, '"m" does not support thinking'), "reasoning_effort"),
        (Response(json.dumps({"detail": [EXTRA]}).encode(), 422), "reasoning_effort"),
    ],
)
def test_a_refused_setting_is_dropped_for_good_and_that_is_said_once(refusal, dropped):
    def script(request):
        return refusal if dropped in request.json else "Hi"

    with ChatServer(script) as server, structlog.testing.capture_logs() as logs:
        model = open_model(server, **SAMPLING)
        replies = [*model.complete([model.encode("Hello", 10)] * 2), ask(model)]
    assert ([reply.text for reply in replies], server.count) == (["Hi"] * 3, 5)
    assert SAMPLING.keys() - server.requests[-1].json.keys() == {dropped}
    assert [f"llm.{dropped}" in line["event"] for line in logs] == [True]


def test_the_token_cap_takes_its_newer_name_when_the_server_asks():
    refusal = failure(400, "'max_tokens' is not supported. Use 'max_completion_tokens' instead.")
    with ChatServer(in_turn(refusal, "Hi")) as server:
        assert ask(open_model(server)).text == "Hi"
    assert server.requests[1].json["max_completion_tokens"] == 16_000
    assert "max_tokens" not in server.requests[1].json


def test_a_refusal_that_only_echoes_the_request_changes_nothing():
    def script(request):
        return failure(422, f"[{{'msg': 'Field required', 'input': {request.json}}}]")

    with ChatServer(script) as server:
        assert ask(open_model(server, **SAMPLING), "Lower the temperature.").free
    assert server.count == 1


def test_whatever_a_server_says_amendments_end_and_keep_the_prompt_and_the_budget():
    rng = random.Random(0)
    words = ["max_tokens", "max_completion_tokens", "not supported", "context length", "prompt"]
    words += ["top_p", "temperature", "exclusive", "000", "1,000", "9" * 5000, "4096", "٤٠٩٦", "-1"]
    words += ["thinking.budget_tokens", "at most"]
    for _ in range(300):
        dialect = ServerDialect(LlmSettings(model="m", base_url="http://127.0.0.1/v1", **SAMPLING))
        prompt, cap = "x" * rng.randrange(50_000), rng.randrange(1, 100_000)
        requests = [dialect.encode(prompt, cap)]
        while request := dialect.amend(requests[-1], " ".join(rng.sample(words, 6))):
            assert request not in requests
            assert read_request(request)[0] == prompt
            assert 0 < read_request(request)[1] <= read_request(requests[-1])[1]
            requests.append(request)
        assert len(requests) < 40
