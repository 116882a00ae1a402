"""The tap against a packet capture of the same run."""

import os
import shutil
import subprocess
import sys
from collections import Counter

import pytest

from crowdcache.audit import audit, messages
from med_wire.messages import ORCHESTRATOR
from tests.audit import witness
from tests.audit.runs import guesses
from tests.commands import COMMAND, REPOSITORY

# With process ids of its own too, nothing that a test starts can outlive it.
ISOLATED = ["unshare", "--net", "--pid", "--kill-child", *(["-r"] if os.geteuid() else [])]
# So long a deadline means no repeated message, which could still be queued as a process ends.
RUN = ["run", "--agents", "6", "--seed", "1", "--transport", "tcp", "--deadline", "20000"]


def witnessed(tmp_path, *options):
    """The run's folder and tcpdump's file."""
    if missing := [tool for tool in ("unshare", "ip", "tcpdump") if not shutil.which(tool)]:
        pytest.skip(f"{missing[0]} is not installed")
    if subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a network namespace")
    folder, pcap = tmp_path / "run", tmp_path / "packets.pcap"
    run = [*COMMAND, *RUN, "--capture", "--out", folder, *options]
    command = [*ISOLATED, sys.executable, "-m", witness.__name__, pcap, *run]
    done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=240)
    if done.returncode == witness.NOT_PERMITTED:
        pytest.skip("this user may not capture packets, even in a namespace of its own")
    assert done.returncode == 0, done.stdout + done.stderr
    return folder, pcap


def tapped_and_captured(folder, pcap):
    """Both accounts of the run, each a list of (receiver, payload)."""
    recorded = list(messages(folder))
    hellos = [sent for sent in recorded if sent.type == "hello"]
    at_port = {int(sent.fields["address"].rpartition(":")[2]): sent.sender for sent in hellos}
    tapped = [(name, sent.payload) for sent in recorded for name in sent.receivers]
    captured = [(at_port.get(port, ORCHESTRATOR), frame) for port, frame in witness.frames(pcap)]
    return tapped, captured


def test_plain_links_carry_what_the_tap_recorded_no_more_and_no_fewer(tmp_path):
    folder, pcap = witnessed(tmp_path)
    tapped, captured = tapped_and_captured(folder, pcap)
    assert Counter(captured) == Counter(tapped)
    found = audit(folder)
    assert found.coverage.sent == len(captured) > 1000
    assert found.observers["eavesdropper"].recovered == 6


def test_encrypted_links_carry_as_many_frames_and_none_of_the_payloads(tmp_path):
    folder, pcap = witnessed(tmp_path, "--secure")
    tapped, captured = tapped_and_captured(folder, pcap)
    assert Counter(name for name, _ in captured) == Counter(name for name, _ in tapped)
    packets = pcap.read_bytes()
    assert not any(payload in packets for payload in {payload for _, payload in tapped})
    assert b"estimates" not in packets
    found = audit(folder)
    assert found.encrypted
    assert guesses(found.observers["eavesdropper"])
    assert found.observers["neighbour"].recovered == 6
