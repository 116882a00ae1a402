"""Hosts of our own making: namespaces on a network that leads nowhere else.

Each has its own name, address, processes and home, and cannot see another's home. All the daemons
run inside them, on settings in the testbed's folder.
"""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from tests.commands import wait_for

SSHD = Path("/usr/local/lib/crowdcache-tests/usr/sbin/sshd")
OPERATOR = "operator"
ADDRESSES = {OPERATOR: "10.77.0.1", "ash": "10.77.0.2", "elm": "10.77.0.3", "oak": "10.77.0.4"}
HOSTS = list(ADDRESSES)[1:]
NODES = HOSTS[:2]
_DAEMONS = ("bash", "unshare", "nsenter", "sshd", "munged", "slurmctld", "slurmd", "slurmscriptd")


class Host:
    def __init__(self, folder, name):
        self.name, self.home = name, folder / name
        self.temporary = self.home / "tmp"
        self._daemons = []
        files = {
            "passwd": f"root:*:0:0::{self.home}:/bin/sh\nsshd:*:99:99::/run/sshd:/bin/false\n",
            "shadow": "",
            "hosts": "127.0.0.1 localhost\n" + "".join(f"{a} {n}\n" for n, a in ADDRESSES.items()),
            "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
        }
        setup = [f"hostname {name}", "ip link set lo up", "mount -t tmpfs -o mode=755 none /run"]
        for file, text in files.items():
            (self.home / file).write_text(text)
            setup.append(f"mount --bind {self.home / file} /etc/{file}")
        setup += [f"mount -t tmpfs none {folder / other}" for other in ADDRESSES if other != name]
        # The shell is the host's first process. It ends with its input, and takes the rest along.
        script = " && ".join([*setup, "mkdir /run/sshd", "echo up", "read"])
        own = ["--net", "--uts", "--mount", "--pid", "--fork", "--kill-child"]
        self._holder = subprocess.Popen(
            ["unshare", *own, "bash", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._holder.stdout.readline() == b"up\n"
        (first,) = psutil.Process(self._holder.pid).children()
        self.pid = first.pid
        self._network = os.readlink(f"/proc/{self.pid}/ns/net")
        self.enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount"]

    def shell(self, script, **options):
        command = [*self.enter, "sh", "-ec", script]
        return subprocess.run(
            command, check=True, stdout=subprocess.PIPE, text=True, **options
        ).stdout

    def serve(self, *command, **options):
        proc = ["--pid", "unshare", "--mount-proc"]  # a /proc that shows the host's own ids
        with (self.home / "daemons.log").open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._daemons.append(
                subprocess.Popen([*self.enter, *proc, *command], **streams, **options)
            )

    def processes(self):
        """Those that run here, but for the testbed's own."""
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                here = os.readlink(f"/proc/{process.pid}/ns/net") == self._network
                if here and process.name() not in _DAEMONS:
                    found.append(process)
        return found

    def close(self):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._holder.communicate()
        for daemon in self._daemons:
            daemon.wait()


class Testbed:
    __test__ = False

    def __init__(self, folder):
        self.folder, self.hosts = folder, {}
        self.env = {
            "CROWDCACHE_SSH": f"ssh -F {folder}/ssh_config",
            "SLURM_CONF": f"{folder}/slurm.conf",
        }

    def __getitem__(self, name):
        return self.hosts[name]

    def start(self):
        for name in ADDRESSES:
            (self.folder / name / "tmp").mkdir(parents=True)
        for name in ADDRESSES:
            self.hosts[name] = Host(self.folder, name)
        operator = self[OPERATOR]
        operator.shell("ip link add lan type bridge; ip link set lan up")
        operator.shell(f"ip address add {ADDRESSES[OPERATOR]}/24 dev lan")
        for name in HOSTS:
            operator.shell(
                f"ip link add {name} type veth peer name eth0 netns {self[name].pid}; "
                f"ip link set {name} master lan up"
            )
            self[name].shell(f"ip address add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 up")

    def plug(self, name, connected):
        """Pull a host's cable, or put it back."""
        self[OPERATOR].shell(f"ip link set {name} {'master lan' if connected else 'nomaster'}")

    def start_ssh(self):
        folder = self.folder
        for key in ("host", "user"):
            subprocess.run(
                ["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", folder / key], check=True
            )
        (folder / "known_hosts").write_text(f"* {(folder / 'host.pub').read_text()}")
        (folder / "ssh_config").write_text(
            f"IdentityFile {folder}/user\nIdentitiesOnly yes\nIdentityAgent none\n"
            f"UserKnownHostsFile {folder}/known_hosts\nGlobalKnownHostsFile /dev/null\n"
            "KexAlgorithms curve25519-sha256\nUpdateHostKeys no\n"
        )
        for host in map(self.hosts.get, HOSTS):
            (host.home / "sshd_config").write_text(
                f"HostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nStrictModes no\n"
                f"PasswordAuthentication no\nPidFile none\nSetEnv TMPDIR={host.temporary}\n"
            )
            host.serve(SSHD, "-De", "-f", host.home / "sshd_config")
            wait_for(lambda host=host: host.shell("ss -Hltn sport 22"), f"sshd on {host.name}")

    def start_slurm(self):
        folder, operator, env = self.folder, self[OPERATOR], {**os.environ, **self.env}
        munge = folder / "munge"
        munge.mkdir()
        (munge / "key").write_bytes(os.urandom(128))
        (munge / "key").chmod(0o600)
        files = [f"--{name}-file={munge}/{name}" for name in ("key", "pid", "seed")]
        operator.serve("munged", "--foreground", "--force", f"--socket={munge}/socket", *files)
        wait_for((munge / "socket").exists, "munged")
        (folder / "slurm.conf").write_text(
            f"ClusterName=testbed\nSlurmctldHost={OPERATOR}\nSlurmUser=root\n"
            f"AuthInfo=socket={munge}/socket\nStateSaveLocation={operator.home}/state\n"
            "SlurmdSpoolDir=/run/slurmd\nPlugStackConfig=/dev/null\nMailProg=/bin/true\n"
            "ProctrackType=proctrack/linuxproc\nSelectType=select/cons_tres\n"
            "SlurmdParameters=config_overrides\nSchedulerParameters=batch_sched_delay=0\n"
            f"NodeName={NODES[0]} CPUs=2\nNodeName={NODES[1]} CPUs=1\n"
            "PartitionName=all Nodes=ALL Default=YES State=UP\n"
        )
        operator.serve("slurmctld", "-D", env=env)
        wait_for(lambda: operator.shell("ss -Hltn sport 6817"), "slurmctld")
        for name in NODES:
            self[name].serve("slurmd", "-D", env=env)
        wait_for(lambda: self.slurm("sinfo -hNo %T").split() == ["idle"] * 2, "both nodes")

    def slurm(self, script):
        return self[OPERATOR].shell(script, env={**os.environ, **self.env}).strip()

    def assert_nothing_is_left(self, names=HOSTS):
        def clean():
            return not any(self[n].processes() or any(self[n].temporary.iterdir()) for n in names)

        wait_for(clean, "the hosts to be clean", seconds=30)

    def close(self):
        for host in self.hosts.values():
            host.close()
