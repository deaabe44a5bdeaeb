"""Write results into docs/benchmarks.md, and copy the headline ones from there into the README."""

import re
from pathlib import Path

from benchmarks.timing import table

ROOT = Path(__file__).parent.parent
PAGE, README = ROOT / "docs" / "benchmarks.md", ROOT / "README.md"

# The README's words for the rows that it repeats.
_QUERIES = {
    "ann": "Least total distance",
    "afn": "Greatest total distance",
    "ann-max": "Fairest for the worst-off member",
    "reverse-nn": "Reverse nearest neighbour",
    "closest-pair, wide box": "Closest pair in a third of the area",
    "closest-pair, thin box": "Closest pair in a thin strip",
}
_SERVICE = ("Requests a second, one worker", "Queries a second, in batches of 1,000")


def write(part, result, page=PAGE, readme=README):
    _replace(page, part, result)
    _replace(readme, "headline", headline(page))


def headline(page):
    header, *rows = _first_table(section(page, "peers"))
    queries = table(header[:-1], [[_QUERIES[label], *times] for label, *times, _lead in rows])
    service = [row[:2] for row in _first_table(section(page, "service")) if row[0] in _SERVICE]
    return f"{queries}\n\n{table(['Over HTTP', 'nearfar'], service)}" if service else queries


def section(path, name):
    return _split(path, name)[1].strip()


def _replace(path, name, text):
    before, _, after = _split(path, name)
    path.write_text(f"{before}\n{text}\n{after}", encoding="utf-8")


def _split(path, name):
    """What stands before, between and after a pair of markers."""
    return re.split(rf"(?s)(?<=<!-- {name} -->)(.*)(?=<!-- /{name} -->)", path.read_text(encoding="utf-8"))


def _first_table(text):
    header, _rule, *rows = text.split("\n\n")[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (header, *rows)]
