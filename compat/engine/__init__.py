"""The library under its first name, for programs that say `from engine import PointSet`. New ones import `nearfar`.

It is a package, since type checkers read the hints of an installed library only beside a `py.typed`.
"""

import sys

from nearfar.engine import *  # noqa: F403
from nearfar.engine import __all__ as __all__

# A pickle names the module of its class. These are where the first release had its results, errors and index keys.
for _module in "errors", "point_set", "results", "shelf":
    sys.modules[f"{__name__}.{_module}"] = sys.modules[__name__]
