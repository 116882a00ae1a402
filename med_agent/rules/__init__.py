"""The algorithms, by the names that `--algorithm` takes."""

from importlib import import_module

from med_agent.rules.base import Rule

__all__ = ["RULES", "Rule", "rule_class"]

RULES = {
    "dcrowdcache": "med_agent.rules.paper:PaperRule",
    "dcrowdcache-m": "med_agent.rules.paper:PaperRule",
    "private": "med_agent.rules.private:PrivateRule",
}


def rule_class(algorithm: str) -> type[Rule]:
    """Imported on demand, so that a device loads only the libraries that its rule needs."""
    module, _, name = RULES[algorithm].partition(":")
    found: type[Rule] = getattr(import_module(module), name)
    return found
