"""Seeded damage gives a clear error, or a controller that keeps the damaged file's promise."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc

from .judge import broken_promise

FILES = sorted(Path(__file__).with_name("version_1").glob("*.json"))
FILES = [path for path in FILES if path.name != "decisions.json"]
ODD = [None, True, "x", [], {}, [[]], 0, -1, 1, 2, 0.5, 1000, 1e308, -1e308, 1e-320, 1e30, 1e-30]
FACTORS = [1 + 1e-12, 1 - 1e-8, 1 + 1e-5, 1 - 1e-5, 0.99, 1.01, 0.5, 2, -1, 1e6, 1e-6]


def scaled(value, factor):
    if isinstance(value, list):
        return [scaled(entry, factor) for entry in value]
    return value * factor if type(value) in (int, float) else value


def mutated(text, rng):
    """Return the file with one byte changed, or one field at a random depth."""
    if rng.random() < 0.15:
        content = bytearray(text.encode())
        content[rng.integers(len(content))] = rng.choice(list(b'0123456789-e.,"]\x00\xff'))
        return bytes(content)
    fields = json.loads(text)
    parent, key = fields, rng.choice(["plant", "coordinates", "domain", "controller"])
    while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.85:
        keys = list(child) if isinstance(child, dict) else range(len(child))
        parent, key = child, keys[rng.integers(len(keys))]
    kind = rng.random()
    if kind < 0.6:
        parent[key] = scaled(parent[key], rng.choice(FACTORS).item())
    elif kind < 0.85:
        parent[key] = ODD[rng.integers(len(ODD))]
    elif kind < 0.93 and isinstance(parent, list):
        parent.insert(key, copy.deepcopy(parent[rng.integers(len(parent))]))
    else:
        del parent[key]
    return json.dumps(fields).encode()


def survives(content, path, seed):
    path.write_bytes(content)
    try:
        controller = stc.load(path)
    except ValueError as error:
        assert str(error).startswith(f"cannot load {path}: ")
        return False
    assert broken_promise(json.loads(content), controller, seed) is None, f"seed {seed}"
    return True


@pytest.mark.parametrize("original", FILES, ids=lambda path: path.stem)
def test_mutations(original, tmp_path):
    text, outcomes = original.read_text(), []
    for seed in range(30):
        content = mutated(text, np.random.default_rng([seed, *original.stem.encode()]))
        if content != json.dumps(json.loads(text)).encode():
            outcomes.append(survives(content, tmp_path / "mutated.json", seed))
    assert outcomes.count(False) > 5
    assert survives(text.encode(), tmp_path / "mutated.json", 0)
