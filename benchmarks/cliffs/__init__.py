"""Inputs on which a search could cost as much as a scan, each held to a target."""

from benchmarks.cliffs import groups, pairs, rings
from benchmarks.targets import targets_table


def run():
    return targets_table([*pairs.targets(), *groups.targets(), *rings.targets()])
