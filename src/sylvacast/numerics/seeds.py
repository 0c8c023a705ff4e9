"""Named random streams."""

import hashlib

import numpy as np


def stream(seed: int, *names: object) -> np.random.SeedSequence:
    """The seed of one task. It depends on names alone, never on the order in which work is done."""
    digest = hashlib.sha256(repr(names).encode()).digest()
    return np.random.SeedSequence([seed, int.from_bytes(digest[:16])])
