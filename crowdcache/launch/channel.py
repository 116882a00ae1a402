"""Messages between the launcher and a host, over the standard streams of ssh or srun.

Slurm forwards those streams in the clear, and they carry secrets, so each message is sealed under
keys agreed for this connection alone. It travels as a line of Base64, since srun buffers by line.
"""

import itertools
import os
import queue
import threading
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from typing import Any

import msgpack
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from med_wire.journal import write_all

BEAT_SECONDS = 1.0
"""An end that has nothing to say sends an empty message this often."""


class Handshake:
    """One end's half of the key agreement."""

    def __init__(self) -> None:
        self._secret = X25519PrivateKey.generate()
        self.public = self._secret.public_key().public_bytes_raw().hex()

    def ciphers(self, theirs: str) -> tuple[ChaCha20Poly1305, ChaCha20Poly1305]:
        """For what we send, and for what we receive."""
        shared = self._secret.exchange(X25519PublicKey.from_public_bytes(bytes.fromhex(theirs)))

        def cipher(sender: str, receiver: str) -> ChaCha20Poly1305:
            purpose = f"crowdcache host channel {sender} {receiver}".encode()
            return ChaCha20Poly1305(HKDF(SHA256(), 32, None, purpose).derive(shared))

        return cipher(self.public, theirs), cipher(theirs, self.public)


class Channel:
    """Sending never blocks: a thread does the writing, so a dead host holds nobody up."""

    def __init__(self, reader: int, writer: int, ours: Handshake, theirs: str) -> None:
        self._reader, self._writer = reader, writer
        self._sealer, self._opener = ours.ciphers(theirs)
        self._received = itertools.count()
        self._unread = b""
        self._outbox: queue.Queue[dict[str, Any] | None] = queue.Queue()
        self._silence, self._looked_at = 0.0, time.monotonic()
        self._thread = threading.Thread(target=self._write, name="channel", daemon=True)
        self._thread.start()

    def fileno(self) -> int:
        return self._reader

    @property
    def busy(self) -> bool:
        """Whether some of what was sent has yet to be written."""
        return self._outbox.unfinished_tasks > 0 and self._thread.is_alive()

    def send(self, **message: Any) -> None:
        self._outbox.put(message)

    def read(self) -> list[dict[str, Any]] | None:
        """The next messages, or None if the stream has ended or been tampered with."""
        try:
            if not (data := os.read(self._reader, 1 << 20)):
                return None
            self._silence = 0.0
            *lines, self._unread = (self._unread + data).split(b"\n")
            return [message for line in lines if (message := self._open(line))]
        except (OSError, ValueError, InvalidTag):
            return None

    def silence(self) -> float:
        """Seconds since anything came. Call it often: a long gap between calls counts as time in
        which we did not run, and is not held against the other end."""
        now = time.monotonic()
        self._silence += min(now - self._looked_at, BEAT_SECONDS)
        self._looked_at = now
        return self._silence

    def close(self) -> None:
        """Close the outgoing stream, once all that was sent has been written."""
        self._outbox.put(None)

    def _open(self, line: bytes) -> Any:
        nonce = next(self._received).to_bytes(12)
        return msgpack.unpackb(self._opener.decrypt(nonce, b64decode(line), None))

    def _write(self) -> None:
        with suppress(OSError):  # the reader reports a broken connection
            for count in itertools.count():
                try:
                    message = self._outbox.get(timeout=BEAT_SECONDS)
                except queue.Empty:
                    message = {}
                if message is None:
                    break
                sealed = self._sealer.encrypt(count.to_bytes(12), msgpack.packb(message), None)
                write_all(self._writer, b64encode(sealed) + b"\n")
                if message:
                    self._outbox.task_done()
        os.close(self._writer)
