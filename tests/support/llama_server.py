"""llama.cpp's own server on loopback, with a small real model."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
import requests

from tests.support.leftovers import eventually

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"


@contextlib.contextmanager
def llama_server(context):
    """Gives the server's address, and the model's tokenizer as transformers loads it."""
    if not (program := shutil.which("llama-server")):
        pytest.skip("needs llama.cpp's llama-server on PATH")
    transformers, _, _ = map(pytest.importorskip, ("transformers", "gguf", "torch"))
    hub = pytest.importorskip("huggingface_hub")
    source = Path(hub.snapshot_download(MODEL, allow_patterns=["*.json", "model.safetensors"]))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="llama-") as name:
        model, log = Path(name, "model.gguf"), Path(name, "log")
        _write_gguf(source, model)
        # One thread, because several wait for each other on a busy machine.
        options = f"--host 127.0.0.1 --port {port} -c {context} -np 1 -t 1 --offline"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("LLAMA_")}
        command = [program, "-m", model, *options.split()]
        with (
            log.open("w") as file,
            subprocess.Popen(command, stdout=file, stderr=file, env=environment) as server,
        ):
            try:
                address = f"http://127.0.0.1:{port}"
                eventually(lambda: server.poll() is not None or _is_ready(address), "it answers")
                assert server.poll() is None, log.read_text()
                yield f"{address}/v1", transformers.AutoTokenizer.from_pretrained(source)
            finally:
                server.kill()


def _is_ready(address):
    with requests.Session() as session, contextlib.suppress(requests.RequestException):
        session.trust_env = False
        return session.get(f"{address}/health", timeout=5).ok
    return False


def _write_gguf(source, target):
    import gguf
    from safetensors.torch import load_file

    config = json.loads((source / "config.json").read_text())
    writer = gguf.GGUFWriter(target, "llama")
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_head_count(config["num_attention_heads"])
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])

    tokenizer = json.loads((source / "tokenizer.json").read_text(encoding="utf-8"))
    vocabulary = tokenizer["model"]["vocab"]
    tokens = sorted(vocabulary, key=vocabulary.get)
    special = {token["content"] for token in tokenizer["added_tokens"]}
    kinds = gguf.TokenType
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(tokens)
    writer.add_token_types([kinds.CONTROL if one in special else kinds.NORMAL for one in tokens])
    gguf.SpecialVocab(source, load_merges=True).add_to_gguf(writer, quiet=True)
    writer.add_add_bos_token(False)

    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    head = config["hidden_size"] // config["num_attention_heads"]
    for name, tensor in load_file(source / "model.safetensors").items():
        weights = tensor.float().numpy()
        if name.endswith(("q_proj.weight", "k_proj.weight")):
            # llama.cpp rotates neighbouring rows of a head, and transformers its two halves.
            halves = weights.reshape(-1, 2, head // 2, weights.shape[1])
            weights = halves.transpose(0, 2, 1, 3).reshape(weights.shape)
        name = names.get_name(name, try_suffixes=[".weight"])
        writer.add_tensor(name, weights.astype("float16") if weights.ndim == 2 else weights)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
