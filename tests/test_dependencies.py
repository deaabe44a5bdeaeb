import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.servers import ROOT
from tests.test_layers import imports

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = {pin.name: pin for pin in map(Requirement, (ROOT / "constraints.txt").read_text().splitlines())}
OWN = {"benchmarks", "nearfar", "tests"}


def declared(*extras):
    lines = PROJECT["dependencies"] + [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return {canonicalize_name(one.name): one for one in map(Requirement, lines) if one.name != PROJECT["name"]}


def pinned(name):
    (exactly,) = PINS[name].specifier
    return Version(exactly.version)


@pytest.mark.parametrize(
    ("folder", "extras"),
    [("engine", []), ("app", ["s3", "ray"]), ("benchmarks", ["bench"]), ("tests", ["s3", "ray", "test", "bench"])],
)
def test_everything_that_is_imported_is_declared(folder, extras):
    providers, names = packages_distributions(), declared(*extras).keys()
    modules = {name.split(".")[0] for name in imports(ROOT / folder)} - OWN - sys.stdlib_module_names

    assert modules
    assert [one for one in modules if names.isdisjoint(map(canonicalize_name, providers.get(one, [one])))] == []


def test_everything_that_is_declared_is_pinned_within_its_bounds():
    for name, requirement in declared(*PROJECT["optional-dependencies"]).items():
        assert pinned(name) in requirement.specifier, name


@pytest.mark.parametrize("name", ["numba", "llvmlite", "uvicorn"])
def test_a_package_whose_internals_are_used_stays_at_its_tested_minor_version(name):
    tested = pinned(name)

    assert f"{tested.major}.{tested.minor + 1}" not in declared()[name].specifier
