import json
import os
import pty
import select
import subprocess
import sys
from contextlib import suppress

from tests.servers import ROOT, environment

CITIES = """id,name,country,people,lon,lat
lis,Lisbon,PT,545000,-9.14,38.72
opo,Porto,PT,232000,-8.61,41.15
mad,Madrid,ES,3300000,-3.7,40.42
osl,Oslo,NO,709000,10.75,59.91
bue,"Buenos Aires, CABA",AR,3100000,-58.38,-34.6
atl,Atlantis,,,,
"""


def answer(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def ids(result):
    return [found["id"] for found in answer(result)["results"]]


def failed(result, status, words):
    assert (result.exit_code, result.stdout) == (status, ""), result.stderr
    assert words in " ".join(result.stderr.replace("│", "").split())


class Terminal:
    """The command in a process whose output goes to a pseudo-terminal."""

    def __init__(self, *arguments, program=("-m", "nearfar"), **variables):
        self._screen, terminal = pty.openpty()
        self._shown = b""
        command = [sys.executable, *program, *map(str, arguments)]
        env = environment(TERM="xterm", **variables)
        self.process = subprocess.Popen(command, cwd=ROOT, env=env, stdout=terminal, stderr=terminal)
        os.close(terminal)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.read_all()
        os.close(self._screen)

    def read_until(self, text, times=1):
        with suppress(OSError):  # How Linux says that the other end has closed.
            while not (text and self._shown.count(text.encode()) >= times):
                assert select.select([self._screen], [], [], 300)[0], self._shown
                self._shown += os.read(self._screen, 4096)
        return self._shown.decode(errors="replace")

    def read_all(self):
        shown = self.read_until(None)
        self.process.wait(60)
        return shown
