"""Brings what a device writes on a host, its log, capture and epoch keys, into the run folder."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TypedDict

from med_wire.journal import APPEND, LOG_FILE, OLDER_LOG_FILE, write_all
from med_wire.layout import Layout

_PIECE_BYTES = 1 << 18


class Piece(TypedDict):
    """Bytes to append to one of a device's files. With none, its log has rolled over."""

    private: bool
    file: str
    data: bytes


class Outgoing:
    """What one life of a device adds to its files on a host. Make it before the device starts."""

    def __init__(self, run: Path, layout: Layout, name: str) -> None:
        self._folders = {private: run / _folder(layout, name, private) for private in (False, True)}
        self._folders[False].mkdir(parents=True, exist_ok=True)
        self._log_path = self._folders[False] / LOG_FILE
        self._log_path.touch()
        self._log = self._log_path.open("rb")  # kept open, to follow it through a roll-over
        self._log.seek(0, os.SEEK_END)
        self._half_line = b""
        self._sent = {path: size for _, path, size in self._files()}

    def pieces(self) -> Iterator[Piece]:
        """What is new since the last call. Lines of the log come whole."""
        yield from self._new_lines()
        for private, path, size in self._files():
            while (sent := self._sent.get(path, 0)) < size:
                with path.open("rb") as file:
                    file.seek(sent)
                    data = file.read(_PIECE_BYTES)
                self._sent[path] = sent + len(data)
                yield Piece(private=private, file=path.name, data=data)

    def close(self) -> None:
        self._log.close()

    def _new_lines(self) -> Iterator[Piece]:
        rolled = False
        with suppress(FileNotFoundError):  # in the middle of a roll-over
            rolled = not os.path.samestat(self._log_path.stat(), os.fstat(self._log.fileno()))
        while data := self._log.read(_PIECE_BYTES):
            lines, newline, self._half_line = (self._half_line + data).rpartition(b"\n")
            if newline:
                yield Piece(private=False, file=LOG_FILE, data=lines + newline)
        if rolled:
            self._log.close()
            self._log = self._log_path.open("rb")
            yield Piece(private=False, file=LOG_FILE, data=b"")
            yield from self._new_lines()

    def _files(self) -> Iterator[tuple[bool, Path, int]]:
        """All but the logs: whether each is private, its path and its size."""
        for private, folder in self._folders.items():
            with suppress(FileNotFoundError):
                for name in os.listdir(folder):
                    if name not in (LOG_FILE, OLDER_LOG_FILE):
                        yield private, folder / name, (folder / name).stat().st_size


def store(run: Path, layout: Layout, name: str, piece: Piece) -> None:
    """Add a piece to the run folder. Raises ValueError if it names a file outside the device's."""
    file, private = piece["file"], piece["private"]
    if file.startswith(".") or file != PurePosixPath(file).name:
        raise ValueError(f"it sent a file named {file!r}")
    folder = run / _folder(layout, name, private)
    folder.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
    if file == LOG_FILE and not piece["data"]:
        (folder / LOG_FILE).replace(folder / OLDER_LOG_FILE)
    append(folder / file, piece["data"], private)


def append(path: Path, data: bytes, private: bool) -> None:
    file = os.open(path, APPEND, 0o600 if private else 0o666)
    try:
        write_all(file, data)
    finally:
        os.close(file)


def _folder(layout: Layout, name: str, private: bool) -> PurePosixPath:
    return layout.epoch_keys(name) if private else layout.logs(name)
