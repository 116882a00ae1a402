"""`crowdcache deploy`: everything that containers or separate hosts need to run a scenario."""

import json
import shlex
from pathlib import Path

import click

from crowdcache.cli import printable, warn
from crowdcache.cli.options import json_option, scenario_options
from crowdcache.deploy.compose import checkout, compose_file
from crowdcache.deploy.folder import container_user, lay_out
from crowdcache.deploy.services import services, write_yaml
from crowdcache.deploy.stack import LARGEST_CONFIG, stack_file
from crowdcache.runfolder import RunFolder
from crowdcache.scenario import Scenario, prepare

_COMPOSE, _STACK = "docker-compose.yml", "stack.yml"
_LONGEST_PATIENCE = 7 * 86400


@click.command(epilog="Example: crowdcache deploy --agents 16 --out runs/sixteen")
@click.option("--insecure", is_flag=True, help="Make no keys: every link is plain text.")
@click.option(
    "--patience",
    type=float,
    metavar="SECONDS",
    help="How long a party waits for an absent one. Left out: 60, or four deadlines if longer.",
)
@json_option
@scenario_options
def command(scenario: Scenario, insecure: bool, patience: float | None, as_json: bool) -> None:
    """Write a run folder with a compose file, a Swarm stack, keys and per-device secrets.

    Nothing is started. Links are TCP, and encrypted unless you say --insecure.
    """
    _check(scenario, insecure, patience)
    setup = prepare(scenario)
    for warning in setup.warnings:
        warn(warning)
    folder = lay_out(setup, insecure=insecure, patience=patience)
    _write_engine_files(folder)
    if as_json:
        names = {service.party: service.name for service in services(folder.swarm) if service.party}
        click.echo(json.dumps({"folder": str(folder.path), "services": names}))
    else:
        _suggest(folder)


def _check(scenario: Scenario, insecure: bool, patience: float | None) -> None:
    if insecure and scenario.secure:
        raise click.UsageError("--insecure cannot go with --secure")
    if patience is not None and not 0 < patience <= _LONGEST_PATIENCE:
        raise click.UsageError(f"--patience must be above 0 and at most {_LONGEST_PATIENCE}")
    for name in (_COMPOSE, _STACK):
        if scenario.out and (scenario.out / name).exists():
            raise click.UsageError(f"--out {scenario.out} already holds a {name}; choose another")


def _write_engine_files(folder: RunFolder) -> None:
    source = checkout()
    if source is None:
        warn("this installation has no Dockerfile; in a checkout, run docker build -t crowdcache .")
    for file in (folder.swarm_file, folder.network_file):
        if file.stat().st_size > LARGEST_CONFIG:
            warn(f"{file} is over 500 KiB, so Docker Swarm may refuse {_STACK}")
    compose = compose_file(folder.swarm, container_user(folder), source)
    write_yaml(folder.path / _COMPOSE, "On one machine: docker compose up", compose)
    usage = f"On a Docker Swarm: docker stack deploy -c {_STACK} NAME"
    write_yaml(folder.path / _STACK, usage, stack_file(folder.swarm))


def _suggest(folder: RunFolder) -> None:
    def quoted(name: str = "") -> str:
        return shlex.quote(str(Path(folder.path, name)))

    links = "encrypted links" if folder.swarm.keys else "plain-text links"
    for line in (
        f"Wrote {folder.path}: {len(folder.swarm.ids)} devices, {links}.",
        "",
        f"On this machine:    docker compose -f {quoted(_COMPOSE)} up",
        f"On a Docker Swarm:  docker stack deploy -c {quoted(_STACK)} crowdcache",
        "On your own hosts:  crowdcache agent --help",
        f"Afterwards:         crowdcache summary {quoted()}",
    ):
        click.echo(printable(line))
