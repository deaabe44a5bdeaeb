"""The four ways in which a function is compiled.

| Decorator | Called from | May allocate |
| --- | --- | --- |
| `kernel` | Python, with the GIL released | yes |
| `allocating` | compiled code | yes |
| `helper` | compiled code | no, so it counts no references to its arrays |
| `inline` | compiled code, which takes in its body | no |

A `helper` or an `inline` may not return an array, nor a tuple that holds one. All four compile on first use.
numba cannot type `:=` in a condition. With NUMBA_DISABLE_JIT=1 they run as plain Python, for a debugger.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

from engine.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        # numba would compile the callee again for each constant that is passed to it.
        return super().get_call_template(tuple(map(unliteral, args)), kws)


def _compiled(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    # The numpy error model divides as the hardware does, with no test for zero.
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Dispatcher(function, targetoptions=shared | options)
    if function.__module__.startswith("engine."):
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    return _compiled(function, nogil=True, _nrt=True)


def allocating(function: Function) -> Function:
    return _compiled(function, no_cpython_wrapper=True, _nrt=True)


def helper(function: Function) -> Function:
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    return _compiled(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)
