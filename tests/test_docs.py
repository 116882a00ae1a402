"""The manual's tables, links and examples are true."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import crowdcache as api
from crowdcache.cli import COMMANDS
from crowdcache.scenario.model import OPTIONS
from med_wire.messages import SCHEMAS
from tests.commands import REPOSITORY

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


def test_the_reference_lists_every_option_command_and_key():
    def unlisted(names, page):
        return [name for name in names if not re.search(f"`{name}[` ]", (DOCS / page).read_text())]

    flags = ["--(no-)?" + name.replace("_", "-") for name in OPTIONS]
    assert unlisted(flags, "scenarios.md") == []
    assert unlisted(COMMANDS, "commands.md") == []
    assert unlisted([field.name for field in fields(api.Result)[1:]], "run-folder.md") == []
    assert unlisted([rf"{name}(\(.*\))?" for name in api.__all__], "python.md") == []


def follow(page, folder):
    """Type a page's `crowdcache` commands as a reader would."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for line in (line for line in lines if line.startswith("crowdcache ")):
        shell = {"shell": True, "cwd": folder, "env": {**os.environ, "PATH": path}, "text": True}
        done = subprocess.run(line, capture_output=True, **shell)
        assert done.returncode == 0, line + done.stdout + done.stderr


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/python.md", pytest.param("docs/comparing.md", marks=pytest.mark.slow)],
)
def test_a_pages_python_runs(page, tmp_path):
    (script,) = blocks(REPOSITORY / page, "python")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/comparing.md"])
def test_a_pages_commands_run(page, tmp_path):
    follow(REPOSITORY / page, tmp_path)
    assert list(tmp_path.glob("runs/*/figure.pdf"))


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    page = DOCS / "tutorial.md"
    files = re.findall(r"`(\w+\.\w+)`[^`]*```(?:python|csv|toml)\n(.*?)```", page.read_text(), re.S)
    for name, text in files:
        (tmp_path / name).write_text(text)
    follow(page, tmp_path)
    verdicts = [
        api.audit.audit(tmp_path / "runs" / run, trust_code=True) for run in ("lake", "masked")
    ]
    assert [verdict.status for verdict in verdicts] == ["leak", "clean"]
    assert len((tmp_path / "live.csv").read_text().splitlines()) == 301
