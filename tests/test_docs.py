"""The manual's tables, links and examples are true."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from med_wire.messages import SCHEMAS
from tests.commands import REPOSITORY, crowdcache, crowdcache_json

DOCS = REPOSITORY / "docs"
PAGES = [REPOSITORY / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def message_table():
    rows = ["| Type | From → to | Field | Reveals |", "|---|---|---|---|"]
    for schema in SCHEMAS.values():
        lead = f"| `{schema.name}` | {schema.sender} → {schema.receiver} |"
        own = [f" `{name}` | {field.reveals} |" for name, field in schema.fields.items()][2:]
        for index, cells in enumerate(own or [f" | {schema.cls.__doc__} |"]):
            rows.append(("| | |" if index else lead) + cells)
    return "\n".join(rows) + "\n"


def test_the_protocol_page_lists_every_field():
    assert (DOCS / "protocol.md").read_text().endswith(message_table()), message_table()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


def test_the_run_folder_pages_examples(tmp_path):
    page = DOCS / "run-folder.md"
    for line in blocks(page, "sh")[0].splitlines():
        assert crowdcache(*shlex.split(line)[1:], cwd=tmp_path).stdout
    subprocess.run([sys.executable, "-c", *blocks(page, "python")], cwd=tmp_path, check=True)


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_the_example_algorithm_converges(command, tmp_path):
    (tmp_path / "jump.py").write_text(*blocks(DOCS / "adding-an-algorithm.md", "python"))
    register = "from med_agent.rules import RULES\nRULES['jump'] = 'jump:JumpRule'\n"
    (tmp_path / "sitecustomize.py").write_text(register)
    options = ("--algorithm", "jump", "--agents", 6, "--seed", 1, "--out", tmp_path / "run")
    result = crowdcache_json(command, *options, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert (result["algorithm"], result["status"]) == ("jump", "converged")
