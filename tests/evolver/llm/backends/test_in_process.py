"""Real small models from the hub show that the plumbing works. They discover nothing."""

import json
import threading

import pytest

import evolver
from evolver.audit.record import audit_run
from evolver.errors import EvolverError, InputError
from evolver.llm.replies.markdown import split_reasoning
from evolver.settings.llm import LlmSettings
from tests.support.llm_tasks import small_task, subject

pytestmark = pytest.mark.model

DECODER = "hf:distilbert/distilgpt2"
ENCODER_DECODER = "hf:google/flan-t5-small"


@pytest.fixture(scope="module")
def in_process():
    pytest.importorskip("torch")
    return pytest.importorskip("evolver.llm.backends.in_process")


def loaded(in_process, name, stop=None):
    settings = LlmSettings(model=name, device="cpu", temperature=0)
    (model,) = in_process.open_copies(settings, stop or threading.Event(), 0)
    model.load()
    return model


def ask(model, *prompts, cap=8):
    return model.complete([model.encode(prompt, cap) for prompt in prompts])


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_real_model_drives_a_run_until_it_is_found_to_write_no_programs(in_process, tmp_path):
    task = small_task(tmp_path, extends="kalman-predict")
    with pytest.raises(EvolverError, match="no program for 8 prompts in a row"):
        evolver.run(
            task,
            out=tmp_path / "run",
            config={
                "islands": {"random_starts": 0},
                "llm": {"max_tokens": 6, "device": "cpu", "prompts_per_iteration": 8},
            },
            method="llm",
            preset="paper",
            workers=1,
            sandbox="local",
            model=DECODER,
        )
    with evolver.open_run(tmp_path / "run") as run:
        usage = run.summary().usage
        assert audit_run(subject(task), run.store.exchanges).passed
    assert (usage.prompts, usage.replies) == (8, 8)
    assert 0 < usage.completion_tokens <= 8 * 6


def test_a_stop_ends_a_reply_and_a_long_prompt_costs_no_other(in_process):
    stop = threading.Event()
    model = loaded(in_process, DECODER, stop)
    stop.set()
    stopped, too_long = ask(model, "Count.", "7 " * 2000, cap=500)
    assert (stopped.completion_tokens, stopped.cut_short) == (1, True)
    assert (too_long.free, "context of 1,024" in too_long.error) == (True, True)


@pytest.mark.slow
def test_an_encoder_decoder_answers_a_batch(in_process):
    model = loaded(in_process, ENCODER_DECODER)
    short, long = ask(
        model, "Translate to German: Thank you", "Translate to German: The house is small.", cap=20
    )
    assert "dank" in short.text.lower()
    assert long.text.startswith("Das Haus ist klein") and not long.cut_short


def test_a_batch_shrinks_when_mps_runs_out_of_memory(in_process, monkeypatch):
    model = loaded(in_process, DECODER)
    generate = model._model.generate

    def small_only(input_ids, **options):
        if len(input_ids) > 1:
            raise RuntimeError("MPS backend out of memory (MPS allocated: 9 GB)")
        return generate(input_ids=input_ids, **options)

    monkeypatch.setattr(model._model, "generate", small_only)
    assert [reply.error for reply in ask(model, "One", "Two", cap=2)] == [None, None]
    assert model.batch_size == 1


def test_a_tokenizer_whose_files_name_the_wrong_class_keeps_spaces(
    in_process, tmp_path, monkeypatch
):
    """DeepSeek's are byte-level, like GPT-2's, and are labelled as Llama's."""
    transformers = in_process.transformers
    right = transformers.AutoTokenizer.from_pretrained(DECODER.removeprefix("hf:"))
    right.save_pretrained(tmp_path)
    label = {"tokenizer_class": "LlamaTokenizerFast", "eos_token": right.eos_token}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(label))
    shape = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 1}
    config = transformers.LlamaConfig(vocab_size=len(right), num_hidden_layers=1, **shape)
    transformers.LlamaForCausalLM(config).save_pretrained(tmp_path)
    # Some versions of transformers trust the label, as here, and others see through it.
    trusting = transformers.LlamaTokenizerFast.from_pretrained
    monkeypatch.setattr(transformers.AutoTokenizer, "from_pretrained", trusting)
    code = "def step(x):\n    return x"
    tokenizer = loaded(in_process, f"hf:{tmp_path}")._tokenizer
    assert tokenizer.encode(code, add_special_tokens=False) == right.encode(code)
    assert tokenizer.decode(right.encode(code)) == code


def test_sampling_is_limited_to_the_likeliest_tokens_only_if_the_model_asks(in_process):
    settings = LlmSettings(model=DECODER, device="cpu", temperature=100)
    (model,) = in_process.open_copies(settings, threading.Event(), 0)
    model.load()
    assert len({reply.text for reply in ask(model, *["A"] * 80, cap=1)}) > 50
    model._model.generation_config.top_k = 3
    assert len({reply.text for reply in ask(model, *["A"] * 20, cap=1)}) <= 3


def test_reasoning_tags_survive_as_special_tokens_and_in_a_template(in_process, monkeypatch):
    model = loaded(in_process, DECODER)
    tokenizer = model._tokenizer
    tokenizer.add_special_tokens({"additional_special_tokens": ["<|channel>", "<channel|>"]})

    def answer(template_end, written):
        def generate(input_ids, **_):
            return in_process.torch.tensor([input_ids[0].tolist() + tokenizer.encode(written)])

        tokenizer.chat_template = "{{ messages[0].content + " + json.dumps(template_end) + " }}"
        monkeypatch.setattr(model._model, "generate", generate)
        return split_reasoning(ask(model, "Hello")[0].text)[1].strip()

    assert answer("", "<|channel>thought\nDraft<channel|>Hi") == "Hi"
    assert answer("<|channel>thought\n<channel|>", "Hi") == "Hi"
    for opening in ("<think>\n", "<|channel>thought\n", "<|channel|>analysis<|message|>"):
        assert answer(opening, "Draft") == ""


def test_emulated_bfloat16_does_not_count(in_process, monkeypatch):
    cuda = in_process.torch.cuda
    monkeypatch.setattr(cuda, "is_available", lambda: True)
    monkeypatch.setattr(
        cuda, "is_bf16_supported", lambda including_emulation=True: including_emulation
    )
    assert not in_process.has_bfloat16()


def test_a_model_that_writes_no_text_is_named_as_such(in_process, tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "resnet"}')
    with pytest.raises(InputError, match="'resnet' does not write text"):
        loaded(in_process, f"hf:{tmp_path}")


@pytest.mark.parametrize(
    ("setting", "gpus", "has_mps", "devices"),
    [
        ("auto", 0, False, ["cpu"]),
        ("auto", 0, True, ["mps"]),
        ("auto", 2, False, ["cuda:0", "cuda:1"]),
        ("cuda, cuda:2", 3, False, ["cuda:0", "cuda:2"]),
        ("spread", 2, False, ["spread"]),
    ],
)
def test_each_device_gets_a_copy(in_process, setting, gpus, has_mps, devices):
    assert in_process.choose_devices(setting, gpus, has_mps) == devices


def test_precision_suits_the_device(in_process):
    cases = [("cpu", False), ("cuda:0", True), ("cuda:0", False), ("mps", False)]
    chosen = [in_process.choose_precision("auto", *case) for case in cases]
    assert chosen == ["float32", "bfloat16", "float16", "float16"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "cuda:99"}, "has no 'cuda:99'"),
        ({"precision": "4bit"}, "needs a CUDA device"),
        ({"model": "hf:./absent"}, "not a file or folder"),
        ({"model": "hf:absent.gguf"}, "not a file or folder"),
        ({}, "Cannot load the model"),
    ],
)
def test_a_model_that_cannot_run_is_explained(in_process, tmp_path, options, message):
    (tmp_path / "broken.gguf").write_text("not a model")
    settings = LlmSettings(**{"model": f"hf:{tmp_path}/broken.gguf", "device": "cpu"} | options)
    with pytest.raises(InputError, match=message):
        in_process.open_copies(settings, threading.Event(), 0)[0].load()
