import json
import re

import pytest

import nearfar
from tests.servers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_the_readme_shows_the_real_answer_to_its_call(serve):
    call = r"curl -s localhost:8000(\S+) -d '(.*)'\n```\n```json\n([^`]*)```"
    path, body, shown = re.search(call, text("README.md")).groups()
    answer = serve(demo=True).post(path, json=json.loads(body)).json()
    assert answer | {"took_ms": 0} == json.loads(shown) | {"took_ms": 0}


def test_the_library_example_runs(capsys):
    exec(re.search(r"```python\n([^`]*)```", text("docs/library.md"))[1], {})
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_every_public_name_and_method_is_documented():
    assert [name for name in nearfar.__all__ if name not in text("docs/library.md")] == []
    assert [name for name in nearfar.METHODS if f"`{name}`" not in text("docs/methods.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
