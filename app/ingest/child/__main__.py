"""The child's entry point: `python -P __main__.py TASK MEMORY`, with the task's arguments as JSON on stdin.

It prints the task's result as JSON. With an exit code of the package's, it prints the errno or the refusal instead.
"""

import json
import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

# pyogrio imports these wherever they are installed, which can take longer than the task.
_IMPORTED_BY_PYOGRIO = ("geopandas", "pyproj", "shapely")


def main(task_name: str, memory: str) -> int:
    # Empty stand-ins for the parent packages, which would import every reader and the engine.
    for name in "nearfar", "nearfar.app", "nearfar.app.ingest":
        sys.modules[name] = ModuleType(name)
    sys.modules["nearfar.app.ingest"].__path__ = [str(Path(__file__).parents[1])]
    sys.modules["nearfar.app"].__path__ = [str(Path(__file__).parents[2])]
    from nearfar.app.ingest.child import OS_ERROR, REFUSED, TOO_LARGE, RefusedError
    from nearfar.app.ingest.child.sandbox import confine
    from nearfar.app.optional_imports import block_optional_imports

    if task_name == "gdal_layer":
        block_optional_imports(also=_IMPORTED_BY_PYOGRIO)
    task = import_module(f"nearfar.app.ingest.child.{task_name}")
    confine(int(memory))
    try:
        result, code = task.main(**json.load(sys.stdin)), 0
    except MemoryError:
        result, code = None, TOO_LARGE
    except OSError as error:
        result, code = error.errno or 0, OS_ERROR
    except RefusedError as error:
        result, code = str(error), REFUSED
    print(json.dumps(result))
    return code


if __name__ == "__main__":
    code = main(*sys.argv[1:])
    sys.stdout.flush()
    os._exit(code)  # A task closes its files, and unloading the libraries would only keep the upload waiting.
