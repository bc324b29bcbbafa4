"""Streams of random numbers, one for each purpose."""

import zlib

import numpy as np


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """Random numbers that depend on the seed and on what they are for, not on the order of the work."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode(errors="replace")) for word in purpose)])
