"""Join a running Ray cluster, and keep this process's signal handlers and logs as they are."""

import logging
import os
import socket
from importlib.util import find_spec
from urllib.parse import urlsplit

from nearfar.app.errors import ServiceError
from nearfar.app.optional_imports import allow_import
from nearfar.engine.runtime.threads import in_background

NAMESPACE = "nearfar"

_PROBE_SECONDS = 10
_JOIN_SECONDS = 120


class ClusterError(ServiceError):
    """This process cannot join the cluster."""


def connect(address: str) -> None:
    """Join the cluster at `address`, which `Settings.ray_address` has checked. A second call does nothing.

    Call it before anything imports `ray`, which reads its variables at import.
    """
    if find_spec("ray") is None:
        raise ClusterError("--ray needs Ray, which is not installed. Install nearfar with its `ray` extra.")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # A call after the connection has closed would start a new cluster.
    os.environ["RAY_DISABLE_FAILURE_SIGNAL_HANDLER"] = "1"  # It would report SIGTERM as a crash.
    allow_import("yaml")  # A server blocks this import, which Ray needs.
    import ray

    if ray.is_initialized():
        return
    _log_with_ours()
    try:
        if address != "auto":  # Ray would go on trying a closed port for many minutes.
            head = urlsplit(f"//{address}")
            socket.create_connection((head.hostname, head.port or 0), _PROBE_SECONDS).close()
        # On the main thread, Ray would replace the handler of SIGTERM.
        in_background(
            "ray-connect", lambda: ray.init(address, namespace=NAMESPACE, configure_logging=False, log_to_driver=False)
        ).result(_JOIN_SECONDS)
    except Exception as error:
        raise ClusterError(f"Could not join the Ray cluster at {address}: {_reason(error)}") from error


def _log_with_ours() -> None:
    import ray._private.worker

    # Whatever `log_to_driver` says, Ray prints the death of any process or node on standard output.
    ray._private.worker._worker_logs_enabled = False
    logger = logging.getLogger("ray")
    logger.handlers.clear()
    logger.setLevel(logging.NOTSET)
    logger.propagate = True
    logging.getLogger("ray._private.worker").addFilter(lambda record: "SIGTERM handler" not in str(record.msg))


def _reason(error: BaseException) -> str:
    if "resolve node to connect to" in str(error.__cause__):
        return "this machine is not one of its nodes. Make it one with `ray start --address`."
    if isinstance(error, TimeoutError):
        return "its head node did not answer."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}. Check that its head node is running."
    return str(error.__cause__ or error)
