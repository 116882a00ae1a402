"""Masks that cancel in pairs.

A device's values are packed in fixed point into one integer, and sums run modulo `RING`. A mask is
uniform on that ring, so a masked value says nothing, and masks cancel exactly.
"""

from collections.abc import Iterable

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from med_agent.rules.bracket import TRIALS

SLOT_BITS = 96
FRACTION_BITS = 64
"""A value is at most 1, so the slot's other 32 bits hold the sum of any swarm."""
RING = 1 << (SLOT_BITS * TRIALS)
RING_BYTES = SLOT_BITS * TRIALS // 8


def pack(values: Iterable[float]) -> int:
    return sum(
        round(value * 2.0**FRACTION_BITS) << (SLOT_BITS * slot) for slot, value in enumerate(values)
    )


def unpack(packed: int) -> list[float]:
    slots = ((packed >> (SLOT_BITS * slot)) % (1 << SLOT_BITS) for slot in range(TRIALS))
    return [slot / (1 << FRACTION_BITS) for slot in slots]


def _stream(secret: bytes, purpose: str, phase: int) -> int:
    info = f"crowdcache {purpose} {phase}".encode()
    return int.from_bytes(HKDF(SHA256(), RING_BYTES, None, info).derive(secret), "little")


class Keyring:
    """One epoch's X25519 key. The audit passes a `secret` to play a device; devices never do."""

    def __init__(self, secret: bytes | None = None) -> None:
        self._key = (
            X25519PrivateKey.from_private_bytes(secret) if secret else X25519PrivateKey.generate()
        )
        self.secret = self._key.private_bytes_raw()
        self.public = self._key.public_key().public_bytes_raw()
        self._shared: dict[bytes, bytes] = {}

    def mask(self, partner: bytes, phase: int) -> int:
        """What this device adds for the partner with that public key, who adds the opposite."""
        if partner not in self._shared:
            self._shared[partner] = self._key.exchange(X25519PublicKey.from_public_bytes(partner))
        mask = _stream(self._shared[partner], "mask", phase)
        return mask if self.public < partner else RING - mask

    def noise(self, phase: int, size: float) -> list[float]:
        """A value from 0 up to `size` for each trial, known to this device alone."""
        top = 1 << (SLOT_BITS - FRACTION_BITS)
        return [size * value / top for value in unpack(_stream(self.secret, "noise", phase))]
