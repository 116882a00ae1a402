"""A deployment's Docker Swarm stack, for many machines. The engine carries each secret to the one
node that needs it, and logs stay in a volume on that node."""

from typing import Any

from crowdcache.deploy import paths
from crowdcache.deploy.folder import IMAGE_USER
from crowdcache.deploy.services import HOME, Service, services
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm

LARGEST_CONFIG = 500 * 1024
"""Bytes that every version of the engine accepts in a config."""
_ORCHESTRATOR_RESTARTS = 3


def stack_file(swarm: Swarm) -> dict[str, Any]:
    parties = list(services(swarm))
    return {
        "version": "3.8",
        "networks": {"default": {"driver": "overlay", "internal": True}},
        "configs": {path.name: {"file": f"./{path}"} for path in (paths.SWARM, paths.NETWORK)},
        "secrets": {
            service.name: {"file": f"./{paths.secret(service.party)}"}
            for service in parties
            if service.secret
        },
        "volumes": {service.name: {} for service in parties},
        "services": {service.name: _service(service) for service in parties},
    }


def _service(service: Service) -> dict[str, Any]:
    restarts = _ORCHESTRATOR_RESTARTS if service.party == ORCHESTRATOR else service.restarts
    policy = {"condition": "on-failure", "max_attempts": restarts, "delay": "1s"}
    definition = service.definition() | {
        "configs": [{"source": path.name, "target": str(HOME / path)} for path in service.public],
        "volumes": [f"{service.name}:{HOME}"],
        "deploy": {
            "endpoint_mode": "dnsrr",  # a name is one container, with no balancer in between
            "restart_policy": policy if restarts else {"condition": "none"},
        },
    }
    if service.secret:
        owner = {"uid": str(IMAGE_USER), "gid": str(IMAGE_USER), "mode": 0o400}
        definition["secrets"] = [{"source": service.name, "target": service.secret, **owner}]
    return definition
