import subprocess
import sys
from inspect import signature
from textwrap import dedent
from typing import get_overloads

import pytest

import nearfar
from tests.servers import ROOT

RELEASED = """
    METHODS METRICS Box Budget BudgetExceededError Hits IndexInfo IndexKey IndexStore MemoryBudget NotEnoughMemoryError
    Pairs PointSet QueryError ReverseHits SearchCancelledError Subset checked_points warm_up
"""


def run_with_engine(program):
    """In a process of its own, where `engine` is the package that a wheel installs under that name."""
    start = f"import sys; sys.path[:0] = ['compat']; RELEASED = {RELEASED.split()}\n"
    subprocess.run([sys.executable, "-c", start + dedent(program)], cwd=ROOT, check=True)


def test_every_released_name_is_in_nearfar_and_in_engine():
    run_with_engine("""
        import engine, nearfar
        for name in RELEASED:
            assert getattr(engine, name) is getattr(nearfar, name)
            assert name in engine.__all__ and name in dir(nearfar)
    """)


def test_the_classes_in_pickles_of_the_first_release_are_found():
    run_with_engine(r"""
        import pickle, nearfar
        for module, names in {
            "results": "Box Hits Pairs ReverseHits",
            "errors": "BudgetExceededError NotEnoughMemoryError QueryError SearchCancelledError",
            "point_set": "IndexInfo",
            "shelf": "IndexKey",
        }.items():
            for name in names.split():
                assert pickle.loads(f"cengine.{module}\n{name}\n.".encode()) is getattr(nearfar, name)
    """)


def test_a_reverse_query_without_weights_is_typed_as_in_the_first_release():
    plain, weighted = (signature(one) for one in get_overloads(nearfar.PointSet.reverse_nn))

    assert plain.parameters["weights"].default is None and plain.return_annotation is nearfar.ReverseHits
    assert weighted.return_annotation is nearfar.WeightedReverseHits


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Pointset"):
        _ = nearfar.Pointset


def test_the_command_prints_the_version():
    printed = subprocess.check_output([sys.executable, "-m", "nearfar", "--version"], cwd=ROOT, text=True)

    assert printed == f"nearfar {nearfar.__version__}\n"
