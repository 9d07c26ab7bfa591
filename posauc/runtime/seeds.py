"""Name random streams by what they are for, so that none depends on batches or on order."""

import hashlib
import json
import zlib

import numpy as np

from posauc.runtime.arrays import Floats


def stream(*name: str | int) -> np.random.Generator:
    """Return the generator of that name, which always gives the same draws."""
    digest = hashlib.sha256(json.dumps(name).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))


def stable_draws(labels: list[str], seed: int) -> Floats:
    """Return a number from 0 to 1 for each label, whatever the other labels are."""
    sums = [zlib.crc32(f"{seed} {label}".encode(errors="replace")) for label in labels]
    mixed = np.array(sums, np.uint64)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's: a checksum is linear.
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(factor)
    return (mixed >> np.uint64(11)) / 2.0**53
