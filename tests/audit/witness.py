"""An independent witness: tcpdump, and a reader of its file that shares no code with the tap.

Run as `python -m tests.audit.witness PCAP COMMAND…` inside a new network namespace, it records
that namespace's loopback, where the command's packets are the only ones.
"""

import signal
import socket
import struct
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from tests.commands import wait_for

NOT_PERMITTED = 77
_LAST_PACKET = b"the command has ended"
_PCAP_HEADER, _PACKET_HEADER, _ETHERNET, _GREETING = 24, 16, 14, 64
_SYN, _LONG, _COMMAND = 0x02, 0x02, 0x04


def record(pcap, command):
    if subprocess.run(["ip", "link", "set", "lo", "up"]).returncode:
        return NOT_PERMITTED
    options = ["-i", "lo", "-n", "-U", "-B", "65536", "-Z", "root", "-w", pcap]
    with subprocess.Popen(["tcpdump", *options], stderr=subprocess.PIPE, text=True) as tcpdump:
        try:
            if not any("listening on" in line for line in tcpdump.stderr):
                return NOT_PERMITTED
            code = subprocess.run(command).returncode
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as marker:
                marker.bind(("127.0.0.1", 0))
                marker.sendto(_LAST_PACKET, marker.getsockname())
            wait_for(lambda: _LAST_PACKET in Path(pcap).read_bytes(), "tcpdump to catch up")
            return code
        finally:
            tcpdump.send_signal(signal.SIGINT)


def frames(pcap):
    """Each ZeroMQ frame that is not part of a handshake, with the port that it went to."""
    for port, stream in _streams(pcap.read_bytes()):
        at = _GREETING
        while at < len(stream):
            flags, width = stream[at], 8 if stream[at] & _LONG else 1
            start = at + 1 + width
            at = start + int.from_bytes(stream[at + 1 : start])
            if not flags & _COMMAND:
                yield port, bytes(stream[start:at])


def _streams(data):
    """Each direction of each TCP connection, put together by sequence number."""
    first, streams, at = {}, defaultdict(bytearray), _PCAP_HEADER
    while at < len(data):
        (length,) = struct.unpack_from("=I", data, at + 8)
        packet = data[at + _PACKET_HEADER + _ETHERNET : at + _PACKET_HEADER + length]
        at += _PACKET_HEADER + length
        if packet[0] >> 4 != 4 or packet[9] != socket.IPPROTO_TCP:
            continue
        segment = packet[4 * (packet[0] & 0xF) :]
        source, port, sequence = struct.unpack_from(">HHI", segment)
        if segment[13] & _SYN:
            first[source, port] = sequence + 1
        elif payload := segment[4 * (segment[12] >> 4) :]:
            stream = streams[source, port, first[source, port]]
            offset = (sequence - first[source, port]) % 2**32
            stream.extend(bytes(max(0, offset - len(stream))))
            stream[offset : offset + len(payload)] = payload
    return [(port, stream) for (_, port, _), stream in streams.items()]


if __name__ == "__main__":
    sys.exit(record(sys.argv[1], sys.argv[2:]))
