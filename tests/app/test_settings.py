import inspect
import math
import re

import pytest
from pydantic import ValidationError

from nearfar import QueryError, checked_points
from nearfar.app.cli.serve import serve
from nearfar.app.settings import Settings
from tests.servers import ROOT

PAGE = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")


def test_every_setting_is_documented_and_nothing_else_is():
    documented = set(re.findall(r"^\| `NEARFAR_(\w+)`", PAGE, re.MULTILINE))

    assert documented - {"KERNEL_CACHE"} == {name.upper() for name in Settings.model_fields}


def test_every_flag_is_a_setting_and_is_documented():
    for name in inspect.signature(serve).parameters.keys() - {"context"}:
        assert name in Settings.model_fields
        assert f"`--{name.removesuffix('_address').replace('_', '-')}`" in PAGE


def test_variables_take_sizes_with_units_and_lists_with_commas(monkeypatch):
    monkeypatch.setenv("NEARFAR_MEMORY_BYTES", "2GiB")
    monkeypatch.setenv("NEARFAR_CORS_ORIGINS", "https://a.example, https://b.example")
    monkeypatch.setenv("NEARFAR_API_KEY", "")

    settings = Settings()
    assert settings.memory_bytes == 2**31
    assert settings.cors_origins == ("https://a.example", "https://b.example")
    assert not settings.has_keys


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "server.example"])
def test_other_machines_are_served_only_with_a_key_or_on_purpose(host):
    with pytest.raises(ValidationError, match="--allow-keyless"):
        Settings(host=host)
    assert Settings(host=host, api_key="secret").host == Settings(host=host, allow_keyless=True).host == host


def test_one_key_for_both_roles_is_refused_without_showing_it():
    with pytest.raises(ValidationError, match="must differ") as refusal:
        Settings(api_key="hunter2", read_key="hunter2")
    assert "hunter2" not in str(refusal.value)


def test_the_variables_that_kubernetes_injects_for_services_change_nothing(monkeypatch):
    before = Settings()
    for service in ("NEARFAR", "NEARFAR_STORE", "NEARFAR_API", "NEARFAR_WORKERS"):
        for name in ("PORT", "PORT_80_TCP"):
            monkeypatch.setenv(f"{service}_{name}", "tcp://127.0.0.9:80")
        for name in ("SERVICE_HOST", "PORT_80_TCP_ADDR"):
            monkeypatch.setenv(f"{service}_{name}", "127.0.0.9")
        for name in ("SERVICE_PORT", "SERVICE_PORT_HTTP", "PORT_80_TCP_PORT"):
            monkeypatch.setenv(f"{service}_{name}", "80")

    assert Settings() == before
    assert not [name for name in Settings.model_fields if name.endswith(("_port", "service_host"))]


@pytest.mark.parametrize("root_path", ["https://maps.example/geo", "/a b", "/a//b", "/a/../b", '/"a', "/a?b"])
def test_a_root_path_is_a_plain_path(root_path):
    with pytest.raises(ValidationError, match="has the form"):
        Settings(root_path=root_path)


def test_the_default_limit_on_numbers_is_the_engines():
    largest = Settings.model_fields["max_number"].default

    assert checked_points([[largest]], "l2").tolist() == [[largest]]
    with pytest.raises(QueryError):
        checked_points([[math.nextafter(largest, math.inf)]], "l2")


def test_routers_and_top_speeds_are_listed_by_mode(monkeypatch):
    monkeypatch.setenv("NEARFAR_ROUTERS", "car=http://127.0.0.1:5000, e-bike=https://me:hunter2=@localhost/osrm")
    monkeypatch.setenv("NEARFAR_TOP_SPEEDS", "e-bike=32.5")

    settings = Settings()
    assert list(settings.routers) == ["car", "e-bike"]
    assert settings.routers["e-bike"].get_secret_value() == "https://me:hunter2=@localhost/osrm"
    assert settings.top_speeds == {"e-bike": 32.5}
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("routers", "http://me:hunter2@localhost", "mode=value"),
        ("routers", "car=me:hunter2@localhost:5000", "has the form http"),
        ("routers", "car=http://localhost:hunter2", "has the form http"),
        ("routers", "car=http://a..localhost", "has the form http"),
        ("routers", "car=http://localhost?key=hunter2", "no query string"),
        ("routers", "car=http://localhost,car=http://localhost:2", "comes twice"),
        ("top_speeds", "car=5", "greater than 5.04"),
        ("top_speeds", "car=inf", "finite"),
        ("top_speeds", "140", "mode=value"),
    ],
)
def test_a_bad_router_or_speed_is_refused_without_showing_a_password(name, value, words):
    with pytest.raises(ValidationError, match=words) as refusal:
        Settings(**{name: value})
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("address", ["auto", "10.0.0.5:6379", "ray-head.svc:6379", "[::1]:6379"])
def test_a_ray_address_is_a_host_and_port_or_auto(address):
    assert Settings(ray_address=address).ray_address == address


@pytest.mark.parametrize("address", ["local", "ray://head:10001", "head", "head:0", "head:70000", "a b:1"])
def test_any_other_ray_address_is_refused(address):
    with pytest.raises(ValidationError, match="host and port"):
        Settings(ray_address=address)
