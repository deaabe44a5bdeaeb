import inspect
import re

import pytest
from pydantic import ValidationError

from app.cli.serve import serve
from app.settings import Settings
from tests.servers import ROOT

PAGE = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")


def test_every_setting_is_documented_and_nothing_else_is():
    documented = set(re.findall(r"^\| `NEARFAR_(\w+)`", PAGE, re.MULTILINE))

    assert documented - {"KERNEL_CACHE"} == {name.upper() for name in Settings.model_fields}


def test_every_flag_is_a_setting_and_is_documented():
    for name in inspect.signature(serve).parameters.keys() - {"context"}:
        assert name in Settings.model_fields
        assert f"`--{name.replace('_', '-')}`" in PAGE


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
