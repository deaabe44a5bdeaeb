import shutil
import subprocess
import sys

import pytest

from tests.servers import ROOT, environment, running_server

HEALTH_CHECK = ROOT / "deploy" / "health-check"
# Runs the health check as far as its choice of a port, since a test cannot count on 8000 being free.
SHOW_PORT = f"""
import http.client, runpy, sys
http.client.HTTPConnection = lambda host, port, timeout: sys.exit(str(port))
runpy.run_path({str(HEALTH_CHECK)!r})
"""


def python(*arguments, **variables):
    return subprocess.run([sys.executable, "-IS", *arguments], env=environment(**variables), capture_output=True)


@pytest.mark.parametrize(("value", "port"), [("", 8000), ("tcp://127.0.0.1:80", 8000), ("9000", 9000)])
def test_the_health_check_ignores_the_port_that_kubernetes_injects(value, port):
    assert int(python("-c", SHOW_PORT, NEARFAR_PORT=value).stderr) == port


def test_the_health_check_passes_under_a_root_path_and_a_key(tmp_path):
    variables = {"NEARFAR_ROOT_PATH": "/geo", "NEARFAR_API_KEY": "secret"}
    with running_server(tmp_path, env=variables) as server:
        assert python(HEALTH_CHECK, NEARFAR_PORT=server.port, **variables).returncode == 0


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_windows_checkout_changes_no_script_or_stored_dataset(tmp_path):
    folders = ["deploy", ".ci", "tests/app/store/format-1", "tests/app/store/format-2"]
    for folder in folders:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    for command in ("init", "add .", "checkout-index --all --prefix=windows/"):
        subprocess.run(["git", "-c", "core.autocrlf=true", *command.split()], cwd=tmp_path, check=True)

    files = [path.relative_to(tmp_path) for one in folders for path in (tmp_path / one).rglob("*") if path.is_file()]
    assert files
    assert [file for file in files if (tmp_path / "windows" / file).read_bytes() != (ROOT / file).read_bytes()] == []
