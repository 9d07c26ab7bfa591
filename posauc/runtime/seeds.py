"""Random streams named by what they are for, so that none depends on batches or on order."""

import hashlib
import json

import numpy as np


def stream(*name: str | int) -> np.random.Generator:
    digest = hashlib.sha256(json.dumps(name).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))
