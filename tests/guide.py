"""The calls of docs/guide.md, for tests that do each of its tasks in another way."""

import re
import shlex
from itertools import pairwise
from typing import NamedTuple

from tests.servers import ROOT

GUIDE = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")


class Call(NamedTuple):
    method: str
    dataset: str
    route: str
    body: str

    def send(self, client):
        """The answer as JSON, whichever format the guide asks for."""
        response = client.request(self.method, f"/v1/datasets/{self.dataset}{self.route}", content=self.body)
        assert response.is_success, response.text
        return response.json()


def guide_calls():
    scripts = "".join(re.findall(r"```sh\n(curl [^`]*)```", GUIDE))
    for command in re.split(r"(?m)^curl ", scripts)[1:]:
        line, _, document = command.partition("<<CSV\n")
        words = shlex.split(line)
        after = dict(pairwise(words))
        dataset, route = re.search(r"\$API/(\w+)([^\s\"]*)", line).groups()
        yield Call(after.get("-X", "POST"), dataset, route, after.get("-d") or document.removesuffix("CSV\n"))
