import os
import re
from unittest import mock

import pytest
import yaml

from nearfar.app.settings import Settings
from tests.servers import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
IMAGE_VARIABLES = dict(re.findall(r"^ +(NEARFAR_\w+)=(\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE))


def test_every_port_is_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]

    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)


@pytest.mark.parametrize("name", [name for name, service in SERVICES.items() if service.get("build") == "."])
def test_a_keyless_container_starts_and_still_checks_the_host(name):
    variables = IMAGE_VARIABLES | SERVICES[name]["environment"]
    defaults = {variable: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for variable, value in variables.items()}
    with mock.patch.dict(os.environ, defaults, clear=True):
        settings = Settings()

    assert (settings.host, settings.has_keys, settings.allowed_hosts) == ("0.0.0.0", False, ("localhost",))
    named = {variable.removeprefix("NEARFAR_").lower() for variable in variables if variable.startswith("NEARFAR_")}
    assert named - {"kernel_cache"} <= Settings.model_fields.keys()


def test_the_router_shares_its_loopback_with_the_server_and_publishes_only_the_servers_port():
    roads, router = SERVICES["roads"], SERVICES["router"]
    (port,) = re.findall(r"deploy/osrm serve \S+ (\d+)", router["command"][-1])

    assert roads["network_mode"] == "service:router"
    assert roads["environment"]["NEARFAR_ROUTERS"] == f"car=http://127.0.0.1:{port}"
    assert router["ports"] == ["127.0.0.1:8000:8000"]
    assert (ROOT / router["build"]["dockerfile"]).exists()
