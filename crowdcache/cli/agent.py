"""`crowdcache agent`: one device, in a container or on a host of its own."""

from pathlib import Path

import click

from crowdcache.deploy import addresses, party, paths
from crowdcache.deploy.addresses import ORCHESTRATOR_PORT
from crowdcache.deploy.credentials import check_links
from med_agent.process import Place, run_agent
from med_agent.secret import Secret
from med_wire.swarm import Swarm


@click.command(epilog="Example: crowdcache agent . --secret 3.json --orchestrator hub.example")
@party.run_argument
@click.option(
    "--secret",
    "secret_file",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="This device's id, costs and key: its file from private/secrets/.",
)
@party.address_option(
    "--orchestrator",
    addresses.of_orchestrator,
    required=True,
    help=f"Where the orchestrator is, or will be. The port defaults to {ORCHESTRATOR_PORT}.",
)
@party.address_option(
    "--bind",
    addresses.to_bind,
    help="Where to listen. Left out: a free port that the orchestrator's network can reach.",
)
@party.address_option(
    "--advertise",
    addresses.to_advertise,
    help="What others connect to, if not the bound address: a forwarded port, say.",
)
@party.insecure_option
def command(
    run: Path,
    secret_file: Path,
    orchestrator: str,
    bind: str | None,
    advertise: str | None,
    insecure: bool,
) -> None:
    """Run one device of a swarm that `crowdcache deploy` wrote.

    The folder RUN needs only swarm.json, and gets the device's log. Parties may start in any order.
    Exits 0 if the swarm converged, 1 if it did not, and 3 if the orchestrator stayed silent.
    """
    with party.reading_input():
        swarm, secret = Swarm.load(run / paths.SWARM), Secret.load(secret_file)
        if secret.id not in swarm.ids:
            raise ValueError(f"{secret_file} is for {secret.id!r}, which is not in this swarm")
        given = filter(None, (orchestrator, bind, advertise))
        check_links(swarm, secret.id, secret.key, given, insecure)
        party.refuse_finished(run, secret.id)

    def take_part() -> tuple[str, str]:
        folder = run / paths.logs(secret.id)
        listen, public = addresses.of_device(orchestrator, bind, advertise, swarm.patience)
        party.say(f"device {secret.id} is asking to join at {orchestrator}")
        place = Place(folder, orchestrator, listen, public, run / paths.EPOCH_KEYS)
        status = run_agent(swarm, secret, place)
        end = party.last_entry(folder)
        return status, f"device {secret.id} offers {end['supply']:.6g} GB"

    party.play(swarm, take_part)
