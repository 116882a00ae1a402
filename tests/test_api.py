"""The package introduces itself, its examples are true, and what was released still works."""

import doctest
import inspect
import pydoc
import subprocess
import sys
from importlib import import_module

import nbformat
import pytest
from nbclient import NotebookClient

import crowdcache
from tests.commands import REPOSITORY

PUBLIC = {name: getattr(crowdcache, name) for name in crowdcache.__all__ if name != "Vector"}
PUBLIC |= {"audit": crowdcache.audit.audit, "write_report": crowdcache.report.write_report}
SLOW = dict.fromkeys(["compare", "Comparison"], pytest.mark.slow)


def test_dir_and_help_show_the_api():
    assert {*crowdcache.__all__, "audit", "__version__"} <= set(dir(crowdcache))
    assert "simulate(scenario" in pydoc.render_doc(crowdcache, renderer=pydoc.plaintext)


def test_importing_the_package_loads_next_to_nothing():
    check = "import crowdcache, sys; assert 'numpy' not in sys.modules; crowdcache.audit.audit"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in PUBLIC])
def test_a_public_name_documents_itself_with_a_true_example(name, tmp_path, monkeypatch):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert "docs/" not in text and ".md" not in text
    if inspect.isfunction(thing):
        assert all(part in text for part in ("Args:", "Returns:", "Raises:"))
        assert [p for p in inspect.signature(thing).parameters if f"{p}:" not in text] == []
    monkeypatch.chdir(tmp_path)
    names = {"crowdcache": crowdcache, **vars(import_module(thing.__module__))}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert example.examples
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


def test_errors_name_arguments_but_leave_the_users_text_alone(tmp_path):
    with pytest.raises(crowdcache.InputError, match=r"^kill names '--x', which"):
        crowdcache.simulate(crowdcache.Scenario(agents=2, kill="--x@1"))
    (tmp_path / "run.json").touch()
    with pytest.raises(crowdcache.InputError, match=r"^out .* already holds"):
        crowdcache.simulate(crowdcache.Scenario(agents=2, out=tmp_path))


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_plots(tmp_path):
    notebook = nbformat.read(REPOSITORY / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    drawn = [page for page in pages if "<table" in page and "<img" in page]
    assert len(drawn) == 3 and "converged" in drawn[0] and "2 of 2" in drawn[1]
    assert [output for output in outputs if output.output_type == "stream"] == []
