"""A deployment's compose file, for one machine. Each container mounts its own files alone."""

from pathlib import Path
from typing import Any

from crowdcache.deploy import paths
from crowdcache.deploy.services import HOME, Service, literal, services
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm


def checkout() -> Path | None:
    """The source tree from which the image is built, if we are running from one."""
    root = Path(__file__).resolve().parents[2]
    return root if (root / "Dockerfile").is_file() else None


def compose_file(swarm: Swarm, user: str, source: Path | None) -> dict[str, Any]:
    return {
        "networks": {"default": {"internal": True}},
        "services": {
            service.name: _service(service, swarm, user, source) for service in services(swarm)
        },
    }


def _service(service: Service, swarm: Swarm, user: str, source: Path | None) -> dict[str, Any]:
    volumes = [f"./{path}:{HOME / path}:ro" for path in service.public]
    if service.secret:
        volumes.append(f"./{paths.secret(service.party)}:/run/secrets/{service.secret}:ro")
    volumes += [f"./{path}:{HOME / path}" for path in paths.outputs(service.party, swarm.algorithm)]
    definition = service.definition() | {
        "pull_policy": "never",
        "user": user,
        "security_opt": ["no-new-privileges:true"],
        "volumes": volumes,
    }
    if service.party != ORCHESTRATOR:
        # A large swarm takes longer to start than its first device would wait.
        definition["depends_on"] = ["orchestrator"]
    elif source:
        definition["build"] = {"context": literal(str(source)), "args": ["BASE_IMAGE"]}
        definition["pull_policy"] = "build"
    if service.restarts:
        definition["restart"] = f"on-failure:{service.restarts}"
    return definition
