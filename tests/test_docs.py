import json
import re
import shutil
import subprocess

import pytest

import nearfar
from tests.servers import ROOT, environment, running_server

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("curl"), reason="The README's task needs curl.")
def test_the_readme_task_leads_from_a_file_to_the_answer_shown(tmp_path):
    script, shown = re.search(r"```sh\n([^`]*)```\n```json\n([^`]*)```", text("README.md")).groups()
    with running_server(tmp_path / "data") as server:
        script = script.replace("localhost:8000", f"127.0.0.1:{server.port}")
        printed = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=environment(no_proxy="*"), text=True)

    upload, end = json.JSONDecoder().raw_decode(printed)
    assert upload["warnings"] == []
    assert json.loads(printed[end:]) | {"took_ms": 0} == json.loads(shown) | {"took_ms": 0}


def test_the_library_example_runs(capsys):
    exec(re.search(r"```python\n([^`]*)```", text("docs/library.md"))[1], {})
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_every_public_name_and_method_is_documented():
    assert [name for name in nearfar.__all__ if name not in text("docs/library.md")] == []
    assert [name for name in nearfar.METHODS if f"`{name}`" not in text("docs/methods.md")] == []


def test_every_source_path_that_the_docs_name_exists():
    """A module is named by its whole path, so a bare `planner.py` fails too."""
    folders = r"\.ci|app|benchmarks|clients|compat|deploy|docs|engine|nearfar|openapi|tests"
    source_path = rf"`((?:{folders})/[\w./-]*|[\w./-]+\.(?:py|js))[` ]"
    named = {(page.name, path) for page in PAGES for path in re.findall(source_path, text(page))}

    assert ("architecture.md", "engine/query/validate.py") in named
    assert [(page, path) for page, path in sorted(named) if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
