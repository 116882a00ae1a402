"""Docker and Compose, on projects that the tests make and remove."""

import json
import os
import secrets
import subprocess

from tests.commands import wait_for

BASE_IMAGE = os.environ.get("BASE_IMAGE", "crowdcache-stand-in")
IMAGE = f"crowdcache-test-{secrets.token_hex(4)}"
ENVIRONMENT = {
    **os.environ,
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


def run(*command, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=240, env=ENVIRONMENT, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def docker(*arguments):
    return run("docker", *arguments)


def works(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except FileNotFoundError:
        return False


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


class Project:
    def __init__(self, tool, folder):
        self.name = f"crowdcache{secrets.token_hex(4)}"
        self._command, self._folder = (*tool, "--project-name", self.name), folder

    def __call__(self, *arguments):
        return run(*self._command, *arguments, cwd=self._folder)

    def container(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items()]
        return docker("ps", "--all", "--quiet", *filters)
