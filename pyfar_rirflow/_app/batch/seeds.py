"""One seed per item, which does not depend on the other items of a batch."""

import hashlib
import unicodedata

import numpy as np

from pyfar_rirflow._dsp.types import Array, Seed


def batch_entropy(seed: Seed) -> int:
    """Reduce any seed to a number that workers can share."""
    return int.from_bytes(np.random.default_rng(seed).bytes(16), "little")


def seed_for_name(entropy: int, name: str) -> int:
    """Return the seed of a file's signal."""
    # macOS spells accented names in another Unicode form.
    name = unicodedata.normalize("NFC", name)
    return _mix(entropy, name.encode(errors="surrogatepass"))


def seed_for_samples(entropy: int, samples: Array) -> int:
    """Return the seed of a signal without a name."""
    return _mix(entropy, np.ascontiguousarray(samples).data)


def _mix(entropy: int, content: bytes | memoryview) -> int:
    key = entropy.to_bytes(16, "little")
    digest = hashlib.blake2b(content, key=key, digest_size=16).digest()
    return int.from_bytes(digest, "little")
