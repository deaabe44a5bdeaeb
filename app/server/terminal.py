"""What a person at a terminal sees of a start: a progress bar, then where to go."""

import asyncio
import shutil
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nearfar.app.server.service import Service
    from nearfar.app.settings import Settings

_CLIENTS_DEFAULT_URL = "http://127.0.0.1:8000"
QUIET_START_SECONDS = 2  # Loading compiled kernels takes less.
_REDRAW_SECONDS = 0.25
_BAR_WIDTH = 24


async def progress_bar(service: "Service") -> None:
    """Wait until the service is ready, and meanwhile draw its progress if stderr is a terminal."""
    began, drawn = time.monotonic(), 0
    try:
        while not service.ready.is_set():
            if (seconds := time.monotonic() - began) > QUIET_START_SECONDS and sys.stderr.isatty():
                bar = "#" * round(service.fraction_ready * _BAR_WIDTH)
                line = f"Compiling, once only [{bar:-<{_BAR_WIDTH}}] {service.fraction_ready:4.0%}  {seconds:.0f} s"
                line = line[: shutil.get_terminal_size().columns - 1]
                # The cursor goes back to the start, so that a line of the log replaces the bar.
                print(line, end="\r", file=sys.stderr, flush=True)
                drawn = len(line)
            with suppress(TimeoutError):
                await asyncio.wait_for(service.ready.wait(), _REDRAW_SECONDS)
    finally:
        if drawn:
            print(" " * drawn, end="\r", file=sys.stderr, flush=True)


def welcome(settings: "Settings") -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    url = f"http://{f'[{host}]' if ':' in host else host}:{settings.port}{settings.root_path}"
    command = "ann-max airports -9.14,38.72 10.75,59.91 23.73,37.98" if settings.demo else "upload shops shops.csv"
    task = "find the fairest airport for Lisbon, Oslo and Athens" if settings.demo else "add a file of your own"
    lines = [f"The explorer is at {url}/", f"In another shell, {task}:", ""]
    if url != _CLIENTS_DEFAULT_URL:
        lines.append(f"    export NEARFAR_URL={url}")
    return "\n".join(["", *lines, f"    nearfar {command}", ""])
