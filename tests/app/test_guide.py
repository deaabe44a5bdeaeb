import io
import json
import re
import shutil
import subprocess

import pyarrow.csv
import pytest

from tests.servers import ROOT, environment, running_server

GUIDE = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("curl"), reason="The guide's calls need curl.")
def test_each_call_in_the_guide_gives_the_answer_shown(tmp_path, town_router):
    calls = re.findall(r"```sh\n([^`]*)```\n```(json|csv)\n([^`]*)```", GUIDE)
    assert sum(command.count("curl ") for command, _, _ in calls) == GUIDE.count("curl ") > 0

    with running_server(tmp_path, "--demo", env={"NEARFAR_ROUTERS": f"car={town_router}"}) as server:
        variables = environment(API=f"{server.url}/v1/datasets", no_proxy="*")
        for command, language, shown in calls:
            answer = subprocess.check_output(command, shell=True, env=variables, encoding="utf-8")
            read = json_documents if language == "json" else csv_rows
            assert_shortens(read(shown), read(answer), command)


def json_documents(text):
    documents = []
    while text := text.lstrip():
        document, end = json.JSONDecoder().raw_decode(text)
        documents.append(document)
        text = text[end:]
    return documents


def csv_rows(text):
    return pyarrow.csv.read_csv(io.BytesIO(text.encode())).to_pylist()


def assert_shortens(shown, real, command):
    if isinstance(shown, dict):
        assert shown.keys() <= real.keys(), (command, real)
        for field in shown:
            assert_shortens(shown[field], real[field], command)
    elif isinstance(shown, list):
        for pair in zip(shown, real, strict=True):
            assert_shortens(*pair, command)
    else:
        assert shown == (pytest.approx(real, rel=1e-3) if isinstance(real, float) else real), command
