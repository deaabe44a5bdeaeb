from functools import cache

import pytest
from structlog.testing import capture_logs
from typer.main import get_command
from typer.testing import CliRunner

from nearfar.app.cli import commands
from tests.app.cli.support import CITIES
from tests.servers import running_server

# Typer would build the parser of every command anew for each call.
PARSER = cache(get_command)


@pytest.fixture(scope="session")
def server(tmp_path_factory, town_router):
    """One for all the client commands, since each takes seconds to start."""
    settings = {
        "NEARFAR_API_KEY": "writer-key",
        "NEARFAR_READ_KEY": "reader-key",
        "NEARFAR_ROOT_PATH": "/maps/geo",
        "NEARFAR_ROUTERS": f"car={town_router}",
        "NEARFAR_MAX_PAGE": 10_000,
    }
    with running_server(tmp_path_factory.mktemp("data"), "--demo", env=settings) as running:
        for name in ("cities", "rivals"):
            running.http.put(f"/v1/datasets/{name}/file", content=CITIES).raise_for_status()
        yield running


@pytest.fixture
def nearfar(server, monkeypatch):
    """Runs a command in this process, whose logging it must not take over."""
    monkeypatch.setattr("nearfar.app.logs.configure_logs", lambda settings: None)
    monkeypatch.setattr("typer.testing._get_command", PARSER)

    def run(line, *more, stdin=None, **variables):
        env = {"NEARFAR_URL": server.url, "NEARFAR_API_KEY": "writer-key", "NEARFAR_READ_KEY": None, "COLUMNS": "80"}
        with capture_logs():
            arguments = [*line.split(), *map(str, more)]
            return CliRunner().invoke(commands, arguments, stdin, env | variables, catch_exceptions=False)

    return run


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The current folder, with a file for each of the server's datasets."""
    monkeypatch.chdir(tmp_path)
    for name in ("cities", "rivals"):
        (tmp_path / f"{name}.csv").write_text(CITIES)
    return tmp_path
