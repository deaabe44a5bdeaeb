from types import SimpleNamespace

import psutil
import pytest

from tests.cluster.clusters import QUIET, isolation_faults, require_isolation


def test_an_interface_besides_loopback_is_refused(monkeypatch):
    assert isolation_faults() == []
    monkeypatch.setattr(psutil, "net_if_stats", lambda: dict.fromkeys(["lo", "eth0"], SimpleNamespace(isup=True)))

    with pytest.raises(RuntimeError, match="eth0 is up"):
        require_isolation()


@pytest.mark.parametrize("name", QUIET)
def test_a_missing_variable_is_refused(monkeypatch, name):
    monkeypatch.delenv(name)

    with pytest.raises(RuntimeError, match=name):
        require_isolation()


def test_a_home_folder_without_the_empty_config_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))

    with pytest.raises(RuntimeError, match="ray_bootstrap_config"):
        require_isolation()
