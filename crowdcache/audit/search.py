"""Did a secret cross as it is? Looks for each device's Q, h and C in all that the device sent."""

import base64
import math
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import msgpack

from crowdcache.audit.findings import Findings
from crowdcache.audit.rounds import Round
from crowdcache.audit.wire import Sent
from med_agent.game import Costs
from med_wire.messages import SCHEMAS

_DIGITS = 6
"""Significant digits that no ordinary number shares with a secret by chance."""
_SCALES = (1.0, 1e3, 1e6, 1e9)
_NUMBER = re.compile(r"\d+\.?\d*(?:[eE][-+]?\d+)?")


class Search:
    """Declared fields are searched for bytes too rare to be chance. Undeclared ones have no
    ordinary content, so any number in them that is close to a secret counts."""

    def __init__(self, truth: Mapping[str, Costs], findings: Findings) -> None:
        self._findings = findings
        self._secrets = {
            name: {"Q": costs.q, "h": costs.h, "C": costs.capacity} for name, costs in truth.items()
        }
        self._needles = {
            name: {
                needle: (symbol, form)
                for symbol, value in secrets.items()
                for form, needle in _encodings(value)
            }
            for name, secrets in self._secrets.items()
        }
        self._patterns = {
            name: re.compile(b"|".join(map(re.escape, needles)))
            for name, needles in self._needles.items()
            if needles
        }

    def add(self, sent: Sent) -> None:
        if sent.sender not in self._secrets:
            return
        declared = SCHEMAS[sent.type].fields if sent.type in SCHEMAS else {}
        found = {}
        for name in sent.fields.keys() - declared.keys():
            for symbol in self._near(sent.sender, sent.fields[name]):
                found[symbol, name] = "a number"
        pattern = self._patterns.get(sent.sender)
        if pattern and pattern.search(sent.payload):
            found.update(self._locate(sent))
        for (symbol, name), form in found.items():
            what = f"its {symbol}, as {form} in {sent.type}.{name}"
            self._findings.add("secret", sent.sender, what, sent.step)

    def watch(self, round_: Round) -> None:
        """A device's own entry is its supply, which is C whenever it sells all that it has."""
        places = {name: 8 * place for place, name in enumerate(round_.members)}
        for name, values in round_.said("estimates", "values").items():
            if name in self._secrets and name in places and (capacity := self._secrets[name]["C"]):
                own = values[places[name] : places[name] + 8]
                if own == struct.pack("<d", capacity):
                    what = "its C, as a supply that sat at capacity"
                    self._findings.add("capacity", name, what, round_.step)

    def _locate(self, sent: Sent) -> Iterator[tuple[tuple[str, Any], str]]:
        for name, value in sent.fields.items():
            packed = msgpack.packb(value)
            for needle, (symbol, form) in self._needles[sent.sender].items():
                # Megabytes of floats and masks hold any few bytes somewhere, and supplies hold C.
                chance = type(value) is bytes and len(needle) < 7
                supply = symbol == "C" and (sent.type, name) == ("estimates", "values")
                if needle in packed and not chance and not supply:
                    yield (symbol, name), form

    def _near(self, sender: str, value: Any) -> set[str]:
        return {
            symbol
            for number in _numbers(value)
            for symbol, secret in self._secrets[sender].items()
            for scale in (_SCALES[1:] if type(number) is int else _SCALES)  # 16 may be any count
            if secret and math.isclose(abs(number), secret * scale, rel_tol=1e-4)
        }


def _encodings(value: float) -> Iterator[tuple[str, bytes]]:
    """The forms of `value` that are rare enough to search for. A round number has few."""
    single = struct.pack(">f", value)
    for form, number in (("float32", struct.unpack(">f", single)[0]), ("float64", value)):
        for order in "<>":
            raw = struct.pack(f"{order}d", number)
            if raw.count(0) <= 4:
                yield form, raw
                yield "hex", raw.hex().encode()
                yield "base64", base64.b64encode(raw)[:10]
    if single.count(0) <= 1:
        yield "float32", b"\xca" + single
    if (billionths := round(value * 1e9)) % 1000 and 2**16 <= billionths < 2**64:
        yield "fixed point", msgpack.packb(billionths)
    if float(f"{value:.{_DIGITS - 1}g}") != value:
        yield "text", f"{value:.{_DIGITS}g}".encode()
        yield "text", f"{value:.{_DIGITS - 1}e}".encode()
        if start := re.match(rf"[0.]*(\d\.?){{{_DIGITS}}}", repr(value)):
            yield "text", start[0].encode()


def _numbers(value: Any) -> Iterator[float]:
    """Every way to read numbers out of a decoded value."""
    match value:
        case int() | float():
            yield value
        case str():
            yield from map(float, _NUMBER.findall(value))
        case bytes():
            for layout in ("<d", ">d", "<f", ">f"):
                with suppress(struct.error):
                    yield from (number for (number,) in struct.iter_unpack(layout, value))
        case dict():
            yield from _numbers(tuple(value.items()))
        case tuple():
            for item in value:
                yield from _numbers(item)
