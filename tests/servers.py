"""Real `nearfar serve` processes on loopback, for tests that need sockets, signals or several workers.

with running_server(tmp_path / "data", "--workers", "2", env={"NEARFAR_API_KEY": "k"}) as server:
    server.http.get("/v1/datasets")
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

ROOT = Path(__file__).parent.parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(**variables):
    """This process's variables without its NEARFAR_* settings. The kernel cache stays, to save compiling."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NEARFAR_") or name == "NEARFAR_KERNEL_CACHE"
    }
    return kept | {name: str(value) for name, value in variables.items()}


def loopback_client(url, **options):
    """For plain HTTP, so it loads no certificates, which takes longer than most requests."""
    return httpx.Client(base_url=url, timeout=300, trust_env=False, verify=False, **options)


class Server:
    """Starts at once. `http` is a client for it, which sends NEARFAR_API_KEY if `env` sets that."""

    def __init__(self, data_dir, *args, env=None):
        env = env or {}
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        key = {"Authorization": f"Bearer {env['NEARFAR_API_KEY']}"} if "NEARFAR_API_KEY" in env else {}
        self.http = loopback_client(self.url, headers=key)
        self._output = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115
        flags = ["--port", self.port, "--data-dir", data_dir, *args]
        self.process = subprocess.Popen(
            [sys.executable, "-m", "nearfar", "serve", *map(str, flags)],
            cwd=ROOT,
            env=environment(**env),
            stdout=self._output,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # A process group of its own, so that `kill` reaches its workers too.
        )

    @property
    def log(self):
        return Path(self._output.name).read_text()

    def wait_until(self, path="/readyz"):
        def answers():
            with suppress(httpx.TransportError):
                return self.http.get(path).is_success

        self._wait(answers, f"answered {path}")

    def wait_for_log(self, text, times=1):
        self._wait(lambda: self.log.count(text) >= times, f"logged {text}")

    def wait_until_closed(self):
        def refuses():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) != 0

        self._wait(refuses, "stopped listening")

    def _wait(self, holds, deed, seconds=300):
        deadline = time.monotonic() + seconds
        while not holds():
            alive = self.process.poll() is None
            assert alive and time.monotonic() < deadline, f"The server never {deed}:\n{self.log}"
            time.sleep(0.02)

    def stop(self):
        """SIGTERM, as a supervisor sends it."""
        if self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(60)
            except subprocess.TimeoutExpired:
                self.kill()
                raise
        self.http.close()

    def kill(self):
        """SIGKILL for the server and its workers."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


@contextmanager
def running_server(data_dir, *args, env=None):
    server = Server(data_dir, *args, env=env)
    try:
        server.wait_until("/readyz")
        yield server
    finally:
        server.stop()
