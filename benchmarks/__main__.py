"""Run benchmarks and print their tables: `python -m benchmarks [PART...] [--write]`."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    cliffs,
    formats,
    huge,
    importing,
    joins,
    methods,
    pages,
    peers,
    queries,
    service,
    shards,
    sweep,
    travel,
)
from nearfar import warm_up

USUAL = ["peers", "queries", "joins", "service", "methods"]

parser = argparse.ArgumentParser(description="Measure nearfar beside its peers. Run it on an idle machine.")
parser.add_argument(
    "parts",
    nargs="*",
    metavar="PART",
    help=f"{', '.join(USUAL)} (the default), cliffs, sweep, huge, shards, import, formats, travel",
)
parser.add_argument("--write", action="store_true", help="put the results into docs/benchmarks.md and README.md")
arguments = parser.parse_args()

chart = (pages.PAGE.parent if arguments.write else Path(tempfile.gettempdir())) / "benchmarks.svg"
PARTS = {
    "queries": queries.run,
    "peers": lambda: peers.run(chart),
    "joins": joins.run,
    "service": service.run,
    "methods": methods.run,
    "cliffs": cliffs.run,
    "sweep": sweep.run,
    "huge": huge.run,
    "shards": shards.run,
    "import": importing.run,
    "formats": formats.run,
    "travel": travel.run,
}
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"there is no part named {min(unknown)!r}")

warm_up(["all"])
for part in arguments.parts or USUAL:
    result = PARTS[part]()
    print(f"\n## {part}\n\n{result}\n", flush=True)
    if arguments.write:
        pages.write(part, result)
