"""A measured figure beside its target."""

from typing import NamedTuple

from benchmarks.timing import number, table


class Target(NamedTuple):
    what: str
    ours: str
    peer: str
    figure: float
    goal: float
    at_most: bool = True
    unit: str = "×"

    @property
    def met(self):
        return self.figure <= self.goal if self.at_most else self.figure >= self.goal


def targets_table(targets):
    rows = [
        [
            target.what,
            target.ours,
            target.peer,
            f"{number(target.figure)} {target.unit}",
            f"{'≤' if target.at_most else '≥'} {target.goal:,g} {target.unit}{'' if target.met else ' **missed**'}",
        ]
        for target in targets
    ]
    header = ["What", "nearfar", "Compared with", "Figure", "Target"]
    if not any(row[1] for row in rows):  # Our times stand in the table before this one.
        for line in header, *rows:
            del line[1]
    return table(header, rows)
