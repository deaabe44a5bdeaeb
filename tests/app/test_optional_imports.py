import sys
from importlib import import_module

import pytest

from nearfar.app import optional_imports
from nearfar.app.optional_imports import without_optional_imports


def can_import(name):
    try:
        import_module(name)
    except ModuleNotFoundError:
        return False
    del sys.modules[name]
    return True


@pytest.fixture(autouse=True)
def packages(tmp_path, monkeypatch):
    for name in "spare", "kept":
        (tmp_path / f"{name}.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(optional_imports, "_UNUSED", frozenset({"spare", "kept"}))


def test_each_block_ends_with_its_own_context():
    with without_optional_imports(keep="kept"):
        with without_optional_imports():
            assert (can_import("spare"), can_import("kept")) == (False, False)
        assert (can_import("spare"), can_import("kept")) == (False, True)
    assert (can_import("spare"), can_import("kept")) == (True, True)


def test_an_inner_context_lifts_no_block():
    with without_optional_imports():
        with without_optional_imports(keep="kept"):
            assert not can_import("kept")
        assert not can_import("kept")
