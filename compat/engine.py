"""The library under its first name, for programs that say `from engine import PointSet`. New ones import `nearfar`."""

from nearfar.engine import *  # noqa: F403
from nearfar.engine import __all__ as __all__
