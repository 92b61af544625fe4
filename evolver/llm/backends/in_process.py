"""A model that runs in this process, through transformers and torch."""

import contextlib
import os
import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import structlog
import torch
import transformers

from evolver.errors import EvolverError, InputError
from evolver.llm.backends.chat import Reply, Resending, encode_request, read_request
from evolver.llm.replies.markdown import opening_tag
from evolver.settings.llm import IN_PROCESS_PREFIX, LlmSettings
from evolver.settings.model import cores

log = structlog.get_logger(__name__)

# One copy of the model, split over all GPUs.
SPREAD = "spread"
# transformers changes global state while it loads.
_LOADING = threading.Lock()
_CODE_SAMPLE = "def step(x, z):\n    return x + 0.5 * (z - x)"


def choose_devices(setting: str, gpus: int, has_mps: bool) -> list[str]:
    """The devices that each get a copy of the model."""
    available = [f"cuda:{index}" for index in range(gpus)] + ["mps"] * has_mps
    if setting == "auto":
        return available or ["cpu"]
    names = [name.strip() for name in setting.split(",")]
    devices = ["cuda:0" if name == "cuda" else name for name in names]
    valid = ["cpu", *available] + [SPREAD] * bool(gpus)
    for device in devices:
        if device not in valid:
            raise InputError(
                f"llm.device: this machine has no {device!r}. It has: auto, {', '.join(valid)}."
            )
    return devices


def has_bfloat16() -> bool:
    """In hardware. A T4 or a V100 only emulates it, and is much faster with float16."""
    return bool(
        torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
    )


def is_out_of_memory(error: Exception) -> bool:
    """Only CUDA has an error of its own for that; mps and the CPU raise a plain RuntimeError."""
    said = re.search(r"out of memory|can't allocate memory|invalid buffer size", str(error), re.I)
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or bool(said)


def choose_precision(setting: str, device: str, has_bfloat16: bool) -> str:
    on_nvidia = device.startswith("cuda") or device == SPREAD
    if setting == "4bit" and not on_nvidia:
        raise InputError('llm.precision = "4bit" needs a CUDA device. Use "auto" here.')
    if setting != "auto":
        return setting
    if device == "cpu":
        return "float32"  # Most CPUs only emulate half precision, and slowly.
    return "bfloat16" if on_nvidia and has_bfloat16 else "float16"


def locate(model: str) -> tuple[str, dict[str, str]]:
    """What to give `from_pretrained`: a folder or a hub ID, and the GGUF file in it, if any."""
    name = model.removeprefix(IN_PROCESS_PREFIX)
    path = Path(name).expanduser()
    if path.exists():
        name = str(path.resolve())
    elif name.startswith(("/", ".", "~")) or (path.suffix == ".gguf" and len(path.parts) < 3):
        raise InputError(f"The model {name!r} is not a file or folder that exists.")
    if name.endswith(".gguf"):
        folder, _, file = name.rpartition("/")
        return folder or "/", {"gguf_file": file}
    return name, {}


def open_copies(settings: LlmSettings, stop: threading.Event, seed: int) -> "list[InProcessModel]":
    torch.manual_seed(seed)
    devices = choose_devices(
        settings.device, torch.cuda.device_count(), torch.backends.mps.is_available()
    )
    return [InProcessModel(settings, device, stop) for device in devices]


def _model_class(config: Any) -> Any:
    if config.is_encoder_decoder:
        auto, known = "Seq2SeqLM", transformers.MODEL_FOR_SEQ_TO_SEQ_CAUSAL_LM_MAPPING
    else:
        auto, known = "CausalLM", transformers.MODEL_FOR_CAUSAL_LM_MAPPING
    if type(config) not in known:  # transformers' own message lists hundreds of classes.
        raise ValueError(f"a model of the type {config.model_type!r} does not write text.")
    return getattr(transformers, f"AutoModelFor{auto}")


def load_tokenizer(where: str, **options: Any) -> Any:
    """The model's tokenizer, or its tokenizer.json as it stands if only that keeps code whole.

    transformers 5 rebuilds a tokenizer after the class that its files name, which for DeepSeek's
    models is the wrong one: prompts lose their spaces, and replies have Ġ for theirs.
    """
    tokenizer = transformers.AutoTokenizer.from_pretrained(where, **options)
    if _keeps_code(tokenizer):
        return tokenizer
    with contextlib.suppress(Exception):  # There may be no such file.
        as_saved = transformers.PreTrainedTokenizerFast.from_pretrained(where, **options)
        if _keeps_code(as_saved):
            return as_saved
    log.warning(
        "This model's tokenizer changes spaces or line ends, so it can hardly write Python."
    )
    return tokenizer


def _keeps_code(tokenizer: Any) -> bool:
    tokens = tokenizer.encode(_CODE_SAMPLE, add_special_tokens=False)
    return _decoded(tokenizer, tokens).strip() == _CODE_SAMPLE


def _decoded(tokenizer: Any, tokens: list[int]) -> str:
    # Special tokens are kept, because some models count their reasoning tags among them.
    return str(
        tokenizer.decode(tokens, skip_special_tokens=False, clean_up_tokenization_spaces=False)
    )


class InProcessModel:
    threads = 1
    down = False

    def __init__(self, settings: LlmSettings, device: str, stop: threading.Event) -> None:
        self.batch_size = settings.concurrency
        self._settings = settings
        self._device = device
        self._stop = stop
        self._location = locate(str(settings.model))
        self._has_bfloat16 = has_bfloat16()
        self._precision = choose_precision(settings.precision, device, self._has_bfloat16)

    def load(self) -> None:
        where, gguf = self._location
        log.info("Loading the model", device=self._device, precision=self._precision)
        if self._device == "cpu" and "OMP_NUM_THREADS" not in os.environ:
            # torch's threads wait for each other by spinning, so they crawl when scoring takes
            # a core from any one of them.
            torch.set_num_threads(max(cores() // 2, 1))
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        # Code that ships with a model is never run.
        options: dict[str, Any] = {"trust_remote_code": False, **gguf}
        try:
            with _LOADING:
                config = transformers.AutoConfig.from_pretrained(where, **options)
                model_class = _model_class(config)
                self._has_encoder = config.is_encoder_decoder
                self._tokenizer = load_tokenizer(
                    where, padding_side="right" if self._has_encoder else "left", **options
                )
                self._model = model_class.from_pretrained(where, **self._placement(), **options)
        except Exception as error:  # Each file format's reader has errors of its own.
            if is_out_of_memory(error):
                raise EvolverError(
                    f"The model does not fit on {self._device}. Try a smaller one or, with CUDA, "
                    f'llm.precision = "4bit" or llm.device = "{SPREAD}".'
                ) from None
            reason = " ".join(str(error).split())[:400]
            raise InputError(f"Cannot load the model {self._settings.model!r}: {reason}") from None
        if self._tokenizer.pad_token is None:
            self._tokenizer.pad_token = self._tokenizer.eos_token

    def _placement(self) -> dict[str, Any]:
        placement: dict[str, Any] = {
            "device_map": "auto" if self._device == SPREAD else self._device
        }
        if self._precision != "4bit":
            return placement | {"dtype": getattr(torch, self._precision)}
        half = torch.bfloat16 if self._has_bfloat16 else torch.float16
        quantised = transformers.BitsAndBytesConfig(
            load_in_4bit=True, bnb_4bit_quant_type="nf4", bnb_4bit_compute_dtype=half
        )
        return placement | {"dtype": half, "quantization_config": quantised}

    def encode(self, prompt: str, max_tokens: int) -> bytes:
        return encode_request(self._settings, prompt, max_tokens)

    def complete(
        self, requests: Sequence[bytes], resending: Resending | None = None
    ) -> list[Reply]:
        prompts, caps = zip(*map(read_request, requests), strict=True)
        try:
            if replies := self._generate([self._wrap(prompt) for prompt in prompts], min(caps)):
                return replies
            problem = f"the prompt is longer than the model's context of {self._context:,} tokens"
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                reason = " ".join(str(error).split())[:400]
                raise EvolverError(f"The model failed on {self._device}: {reason}") from error
            problem = f"{self._device} is out of memory; lower llm.max_tokens"
            self.batch_size = max(len(requests) // 2, 1)
        if len(requests) == 1:
            return [Reply(error=problem, free=True)]
        half = len(requests) // 2
        return self.complete(requests[:half]) + self.complete(requests[half:])

    @property
    def _context(self) -> int | None:
        """None for a model with relative positions, which takes any length."""
        return getattr(self._model.config, "max_position_embeddings", None)

    def _wrap(self, prompt: str) -> str:
        if self._has_encoder:
            return prompt
        if not self._tokenizer.chat_template:
            return (self._tokenizer.bos_token or "") + prompt + "\n"
        messages = [{"role": "user", "content": prompt}]
        return str(
            self._tokenizer.apply_chat_template(
                messages, tokenize=False, add_generation_prompt=True
            )
        )

    def _generate(self, texts: list[str], max_tokens: int) -> list[Reply] | None:
        """None where the longest prompt leaves no room for a reply."""
        batch = self._tokenizer(
            texts, return_tensors="pt", padding=True, add_special_tokens=self._has_encoder
        )
        width = batch["input_ids"].shape[1]
        # A decoder alone repeats the prompt. One behind an encoder begins with one start token.
        start = 1 if self._has_encoder else width
        if context := self._context:
            if width >= context:
                return None
            max_tokens = min(max_tokens, context - start)
        listed = self._model.generation_config.eos_token_id
        ends = {self._tokenizer.eos_token_id, *(listed if isinstance(listed, list) else [listed])}
        ends.discard(None)
        rows = self._model.generate(
            input_ids=batch["input_ids"].to(self._model.device),
            attention_mask=batch["attention_mask"].to(self._model.device),
            max_new_tokens=max_tokens,
            eos_token_id=sorted(ends),
            pad_token_id=self._tokenizer.pad_token_id,
            stopping_criteria=transformers.StoppingCriteriaList([self._is_stopped]),
            **self._sampling(),
        )
        prompt_tokens = batch["attention_mask"].sum(dim=1).tolist()
        return [
            self._reply(text, count, tokens, ends)
            for text, count, tokens in zip(
                texts, prompt_tokens, rows[:, start:].tolist(), strict=True
            )
        ]

    def _sampling(self) -> dict[str, Any]:
        if self._settings.temperature == 0:
            return {"do_sample": False}
        chosen = {"temperature": self._settings.temperature, "top_p": self._settings.top_p}
        if self._model.generation_config.top_k == transformers.GenerationConfig().top_k:
            chosen["top_k"] = 0  # The model names no limit, and transformers would assume 50.
        return {"do_sample": True} | {k: v for k, v in chosen.items() if v is not None}

    def _is_stopped(self, tokens: Any, scores: Any, **_: Any) -> Any:
        return torch.full((len(tokens),), self._stop.is_set(), device=tokens.device)

    def _reply(self, prompt: str, prompt_tokens: int, tokens: list[int], ends: set[int]) -> Reply:
        end = next((place for place, token in enumerate(tokens) if token in ends), None)
        return Reply(
            # Without its opening tag, reasoning that is cut short would pass for an answer.
            text=opening_tag(prompt) + _decoded(self._tokenizer, tokens[:end]),
            cut_short=end is None,
            prompt_tokens=prompt_tokens,
            completion_tokens=len(tokens) if end is None else end + 1,
        )
