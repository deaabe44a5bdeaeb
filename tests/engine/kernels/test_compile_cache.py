import os
import shutil
import subprocess
import sys
from pathlib import Path

from nearfar import engine

PROBE = """
from nearfar.engine.probe import answer
print(answer(), sum(answer.stats.cache_hits.values()))
"""
KERNEL = """
from nearfar.engine.kernels.jit import kernel
from nearfar.engine.probe_helper import value

@kernel
def answer():
    return value()
"""
HELPER = """
from nearfar.engine.kernels.jit import helper

@helper
def value():
    return {}
"""


def test_the_cache_notices_edits_and_damage_and_needs_no_writable_folder(tmp_path):
    copy, cache = tmp_path / "nearfar" / "engine", tmp_path / "cache"
    shutil.copytree(Path(engine.__file__).parent / "kernels", copy / "kernels")
    (copy / "probe.py").write_text(KERNEL)
    (copy / "__init__.py").touch()
    (copy.parent / "__init__.py").touch()

    def run(value, *folders):
        (copy / "probe_helper.py").write_text(HELPER.format(value))
        variables = os.environ | {"NEARFAR_KERNEL_CACHE": os.pathsep.join(map(str, folders))}
        command = [sys.executable, "-B", "-c", PROBE]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    unwritable = copy / "probe.py" / "folder"
    assert run(1, unwritable, cache) == ["1", "0"]
    assert run(1, unwritable, cache) == ["1", "1"]
    assert run(2, cache) == ["2", "0"]
    for entry in cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run(2, cache) == ["2", "0"]
