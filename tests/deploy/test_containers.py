"""The real compose files, the image and the Swarm stack, end to end."""

import json
import os
import shutil

import pytest

from crowdcache.deploy import paths
from crowdcache.runfolder import RunFolder
from med_wire.messages import ORCHESTRATOR
from tests.commands import REPOSITORY, crowdcache, crowdcache_json, wait_for
from tests.deploy.engine import (
    COMPOSE_V1,
    COMPOSE_V2,
    docker,
    exit_code,
    inspect,
    view_from,
    view_of,
    works,
)
from tests.deploy.scenarios import AWKWARD_IDS, GATE, assert_equilibrium, deploy, logged

pytestmark = pytest.mark.slow
SOMEONE = 4321


def assert_sees_only_its_own(view, folder, party):
    assert view["uid"] != 0
    files = dict(view["files"])
    secret = files.pop("/run/secrets/device" if party else "/run/secrets/orchestrator")
    assert secret == (folder.path / paths.secret(party)).read_text()
    public = [paths.SWARM] if party else [paths.SWARM, paths.NETWORK]
    own = tuple(f"/data/{path}/" for path in paths.outputs(party, folder.swarm.algorithm))
    assert {path for path in files if not path.startswith(own)} == {f"/data/{p}" for p in public}


@pytest.fixture
def clone(tmp_path):
    """The files that `docker compose up` needs; under root, they belong to an ordinary user."""
    clone = tmp_path / "clone"
    for package in ("crowdcache", "med_agent", "med_wire", "mobility", "orchestrator"):
        shutil.copytree(REPOSITORY / package, clone / package)
    for name in ("Dockerfile", ".dockerignore", "docker-compose.yml"):
        shutil.copy(REPOSITORY / name, clone)
    if os.geteuid() == 0:
        os.chown(clone / "docker-compose.yml", SOMEONE, SOMEONE)
    return clone


@pytest.mark.parametrize("tool", [COMPOSE_V1, COMPOSE_V2], ids=" ".join)
def test_up_in_a_fresh_clone_converges_twice(clone, compose, image, tool):
    project, ids = compose(clone, tool), list("01234567")
    containers = {ORCHESTRATOR: "orchestrator"} | {name: f"agent-{name}" for name in ids}
    results = []
    for _ in range(2):
        project("up")
        assert [exit_code(project.container(name)) for name in containers.values()] == [0] * 9
        folder = RunFolder.open(clone / "runs/compose")
        results.append(assert_equilibrium(folder, ids))
    assert assert_equilibrium(RunFolder.open(clone / "runs/compose-1"), ids).supply == (
        results[0].supply
    )
    assert results[0].supply != results[1].supply

    for party in containers if tool == COMPOSE_V1 else (ORCHESTRATOR, "7"):
        assert_sees_only_its_own(view_of(project.container(containers[party])), folder, party)
    assert "converged" in crowdcache("logs", folder.path, "--agent", "3").stdout
    assert crowdcache_json("audit", folder.path)["fields"]

    # The user can read all that is left, and remove it.
    user = (clone / "docker-compose.yml").stat()
    as_user = ("--rm", "--network", "none", "--user", f"{user.st_uid}:{user.st_gid}")
    script = "set -e; tar -cf /tmp/all.tar /runs; rm -r /runs/*; touch /runs/mine"
    docker("run", *as_user, "-v", f"{clone}/runs:/runs", "--entrypoint", "sh", image, "-c", script)
    assert [path.name for path in (clone / "runs").iterdir()] == ["mine"]


def test_the_image_holds_source_alone_and_is_not_root(image):
    script = "id -u; find /opt/crowdcache /data -type f ! -name '*.py' ! -name '*.pyc'"
    listing = docker("run", "--rm", "--network", "none", "--entrypoint", "sh", image, "-c", script)
    uid, *files = listing.splitlines()
    assert uid == "65532"
    assert files == ["/opt/crowdcache/crowdcache/deploy/requirements.txt"]
    assert "--advertise" in docker("run", "--rm", "--network", "none", image, "agent", "--help")


@pytest.mark.parametrize("tool", [COMPOSE_V1, COMPOSE_V2], ids=" ".join)
def test_a_deployment_with_awkward_ids_and_planned_faults(tmp_path, compose, image, tool):
    ids = AWKWARD_IDS
    faults = ("--kill", f"{ids[0]}@10", "--kill", f"{ids[-1]}@20", "--join", f"{ids[-1]}@40")
    algorithm = "private" if tool == COMPOSE_V2 else "dcrowdcache-m"
    folder, names = deploy(tmp_path, ids, *faults, "--drop", 0.02, "--algorithm", algorithm)
    project = compose(folder.path, tool)
    project("up", "--detach", "--no-build")
    containers = {name: project.container(service) for name, service in names.items()}
    assert exit_code(project.container("orchestrator")) == 0
    assert [exit_code(container) for container in containers.values()] == [137, 0, 0, 0, 0, 0]
    assert list(assert_equilibrium(folder, ids[1:]).dropped) == ids[:1]
    assert logged(folder, "epoch", step=40, joined=ids[-1:])
    for name, container in containers.items():
        assert inspect(container)["Config"]["Labels"]["crowdcache.id"] == name
    assert_sees_only_its_own(view_of(containers[ids[1]]), folder, ids[1])
    assert crowdcache_json("audit", folder.path)["fields"]


@pytest.fixture
def one_node_swarm(image):
    if docker("info", "--format", "{{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is already in a swarm, which is not ours to use")
    before = set(docker("network", "ls", "--format", "{{.Name}}").split())
    loopback = ("--advertise-addr", "127.0.0.1", "--listen-addr", "127.0.0.1")
    if not works("docker", "swarm", "init", *loopback):
        pytest.skip("this engine cannot start a swarm")
    name = image.replace("-test-", "")
    yield name
    label = f"--filter=label=com.docker.stack.namespace={name}"
    docker("swarm", "leave", "--force")
    wait_for(lambda: not docker("ps", "--all", "--quiet", label), "the stack's containers to go")
    for volume in docker("volume", "ls", "--quiet", label).split():
        docker("volume", "rm", volume)
    if "docker_gwbridge" not in before:
        wait_for(lambda: works("docker", "network", "rm", "docker_gwbridge"), "the bridge to go")


def test_the_stack_runs_on_a_one_node_swarm(tmp_path, one_node_swarm):
    stack, ids = one_node_swarm, [*AWKWARD_IDS[:3], "late"]
    folder, names = deploy(tmp_path, ids, *GATE, "--patience", 200)
    held_back = tmp_path / "held-back.yml"
    override = {"version": "3.8", "services": {names["late"]: {"deploy": {"replicas": 0}}}}
    held_back.write_text(json.dumps(override))
    files = ("-c", folder.path / "stack.yml", "-c", held_back)
    docker("stack", "deploy", "--resolve-image", "never", *files, stack)

    def container(party):
        service = f"{stack}_{names.get(party, 'orchestrator')}"
        label = f"--filter=label=com.docker.swarm.service.name={service}"
        started = ("--filter=status=running", "--filter=status=exited")
        return wait_for(lambda: docker("ps", "--all", "--quiet", label, *started), service, 120)

    for party in (ORCHESTRATOR, *ids[:-1]):
        assert_sees_only_its_own(view_from(container(party)), folder, party)
    docker("service", "scale", "--detach", f"{stack}_{names['late']}=1")
    for party in (ORCHESTRATOR, *ids):
        assert exit_code(container(party)) == 0
        docker("cp", f"{container(party)}:/data/{paths.logs(party)}/.", folder.party(party))
    assert_equilibrium(folder, ids)
