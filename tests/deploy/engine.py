"""Docker and Compose, on projects that the tests make and remove."""

import json
import os
import re
import secrets
import shlex
import subprocess

import pytest

from tests.commands import wait_for

BASE_IMAGE = os.environ.get("BASE_IMAGE", "crowdcache-stand-in")
IMAGE = f"crowdcache-test-{secrets.token_hex(4)}"
NOTHING_SET = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("BASE_IMAGE", "COMPOSE_", "CROWDCACHE_"))
}
ENVIRONMENT = NOTHING_SET | {
    "BASE_IMAGE": BASE_IMAGE,
    "CROWDCACHE_IMAGE": IMAGE,
    "COMPOSE_HTTP_TIMEOUT": "240",
}
COMPOSE_V1, COMPOSE_V2 = ("docker-compose",), ("docker", "compose")

# Prints every file that the container's user can read, outside the kernel's and the image's own.
_READ_MOUNTS = """
import json, os
found = {}
for line in open("/proc/self/mounts"):
    top = line.split()[1]
    if top != "/" and not top.startswith(("/proc", "/sys", "/dev", "/etc", "/sbin", "/usr")):
        inside = [os.path.join(d, name) for d, _, names in os.walk(top) for name in names]
        for path in inside if os.path.isdir(top) else [top]:
            if os.access(path, os.R_OK):
                found[path] = open(path, encoding="latin-1").read()
print(json.dumps({"uid": os.getuid(), "files": found}))
"""


def run(*command, env=ENVIRONMENT, **options):
    options |= {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    done = subprocess.run(command, timeout=240, env=env, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def docker(*arguments):
    return run("docker", *arguments)


def works(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except FileNotFoundError:
        return False


def exists(image):
    return works("docker", "image", "inspect", image)


def any_compose(*tools):
    """The first of these that is installed; by default, of both."""
    tools = tools or (COMPOSE_V2, COMPOSE_V1)
    found = next((tool for tool in tools if works(*tool, "version")), None)
    return found or pytest.skip(f"{' '.join(tools[0])} is not installed")


def suggested(output):
    """The arguments of each Compose command that some output suggests."""
    lines = re.findall(r"(?<=  )docker[ -]compose [^#\n]*", output)
    return [shlex.split(line) for line in lines]


def inspect(container):
    return json.loads(docker("inspect", container))[0]


def exit_code(container):
    def ended():
        state = inspect(container)["State"]
        return state["Status"] == "exited" and state

    return wait_for(ended, f"container {container} to exit", 180)["ExitCode"]


def view_from(container):
    """The uid of a running container, and the mounted files that it can read."""
    return json.loads(docker("exec", container, "python", "-c", _READ_MOUNTS))


def view_of(container):
    """The same for one that has ended, from a twin with its user and mounts."""
    user = inspect(container)["Config"]["User"]
    twin = ("--rm", "--network", "none", "--user", user, "--volumes-from", container)
    return json.loads(docker("run", *twin, "--entrypoint", "python", IMAGE, "-c", _READ_MOUNTS))


def project_folder(parent):
    return parent / f"crowdcache{secrets.token_hex(4)}"


class Project:
    """Compose names a project for its folder, so the folder's name must be nobody else's."""

    def __init__(self, tool, folder, env=ENVIRONMENT):
        assert re.fullmatch("crowdcache[0-9a-f]{8}", folder.name)
        self.name, self._tool, self._folder, self._env = folder.name, tool, folder, env

    def __call__(self, *arguments):
        return self.type(*self._tool, *arguments)

    def type(self, *command):
        return run(*command, cwd=self._folder, env=self._env)

    def container(self, service):
        labels = {"project": self.name, "service": service, "oneoff": False}
        filters = [f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items()]
        return docker("ps", "--all", "--quiet", *filters)
