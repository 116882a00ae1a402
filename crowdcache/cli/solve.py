"""`crowdcache solve`: the exact equilibrium, and the provider's questions about it."""

import json
from dataclasses import asdict
from typing import Any

import click

from crowdcache.cli import warn
from crowdcache.cli.layout import print_facts, print_table
from crowdcache.cli.options import json_option, scenario_options
from crowdcache.provider import Gap, Solution, solve
from crowdcache.scenario import Scenario, Setup, prepare

SHOWN_DEVICES = 10


@click.command()
@click.option(
    "--target-supply",
    type=float,
    metavar="GB",
    help="Find the lowest P that buys this total supply, in place of --max-price.",
)
@click.option("--all", "everyone", is_flag=True, help="List every device, not just the first ten.")
@json_option
@scenario_options
def command(scenario: Scenario, target_supply: float | None, everyone: bool, as_json: bool) -> None:
    """Compute the exact equilibrium centrally.

    Shows what the provider pays, each device's supply and utility, and the welfare lost against
    the social optimum. All the scenario's devices take part: links and faults do not matter here.
    """
    setup = prepare(scenario)
    solution = solve(setup, target_supply=target_supply)
    for warning in setup.warnings:
        warn(warning)
    if scenario.kill or scenario.join:
        warn("solve counts every device, whatever --kill and --join say")
    if as_json:
        click.echo(json.dumps(_as_json(solution)))
    else:
        _show(setup, solution, len(setup.ids) if everyone else SHOWN_DEVICES)


def _as_json(solution: Solution) -> dict[str, Any]:
    def gap(gap: Gap) -> dict[str, float]:
        return asdict(gap) | {"lost": gap.lost, "lost_share": gap.lost_share}

    return {
        "supply": solution.supply,
        "total_supply": solution.total_supply,
        "price": solution.price,
        "max_price": solution.market.max_price,
        "gamma": solution.market.gamma,
        "payment": solution.payment,
        "utility": solution.utility,
        "welfare": gap(solution.welfare),
        "total_utility": gap(solution.total_utility),
    }


def _show(setup: Setup, solution: Solution, most: int) -> None:
    def gap(gap: Gap, optimum: str) -> str:
        return f"{gap.equilibrium:.6g}, {100 * gap.lost_share:.3g}% below {optimum}"

    offers = list(zip(setup.ids, solution.supply.values(), setup.costs.capacity, strict=True))
    idle = sum(supply == 0 for _, supply, _ in offers)
    full = sum(0 < supply == capacity for _, supply, capacity in offers)
    market, welfare, utility = solution.market, solution.welfare, solution.total_utility
    print_facts(
        {
            "Devices": f"{len(offers)}, of which {idle} sell nothing and {full} are at capacity",
            "Terms": f"--max-price {market.max_price:.10g} --gamma {market.gamma:g}",
            "Price": f"{solution.price:.6g} per GB",
            "Total supply": f"{solution.total_supply:.6g} GB",
            "Provider pays": f"{solution.payment:.6g}",
            "Welfare": gap(welfare, f"the social optimum of {welfare.optimum:.6g}"),
            "Total utility": gap(utility, f"a cartel's {utility.optimum:.6g}"),
        }
    )
    click.echo()
    print_table(
        [
            {"device": device, "supply (GB)": supply, "utility": solution.utility[device]}
            for device, supply, _ in offers[:most]
        ]
    )
    if len(offers) > most:
        click.echo(f"and {len(offers) - most} more; --all lists them")
