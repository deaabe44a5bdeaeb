import runpy
import subprocess
import sys

import pytest

import nearfar
from tests.servers import ROOT

RELEASED = """
    METHODS METRICS Box Budget BudgetExceededError Hits IndexInfo IndexKey IndexStore MemoryBudget NotEnoughMemoryError
    Pairs PointSet QueryError ReverseHits SearchCancelledError Subset checked_points warm_up
"""


def test_every_released_name_is_in_nearfar_and_in_engine():
    engine = runpy.run_path(ROOT / "compat" / "engine.py")

    for name in RELEASED.split():
        assert engine[name] is getattr(nearfar, name)
        assert name in engine["__all__"] and name in dir(nearfar)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Pointset"):
        _ = nearfar.Pointset


def test_the_command_prints_the_version():
    printed = subprocess.check_output([sys.executable, "-m", "nearfar", "--version"], cwd=ROOT, text=True)

    assert printed == f"nearfar {nearfar.__version__}\n"
