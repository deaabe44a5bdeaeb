"""The same questions put to nearfar, SciPy, DuckDB and PostGIS, with a chart."""

import sys
from contextlib import ExitStack
from functools import partial

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks import databases, inputs, scipy_peer
from benchmarks.inputs import K
from benchmarks.queries import GROUP_QUERIES, QUERIES, prepared
from benchmarks.timing import duration, number, seconds, table

_COLOURS = {"nearfar": "#0b6e6e", "SciPy": "#b9c2c9", "DuckDB": "#e3b23c", "PostGIS": "#7d8fb3"}


class Nearfar:
    def __init__(self, points):
        self.point_set = prepared(points)

    def group(self, query, members, weights):
        return getattr(self.point_set, query)(members, weights, K).distances

    def reverse(self, site):
        return self.point_set.reverse_nn(site).distances

    def closest_pair(self, box):
        return self.point_set.closest_pair(within=box).distances


class SciPy:
    def __init__(self, points, radii):
        self.group = lambda query, members, weights: scipy_peer.group(points, query, "l2", members, weights)
        self.reverse = partial(scipy_peer.reverse, points, radii)
        self.closest_pair = partial(scipy_peer.closest_pair, points)


def _questions(points):
    groups = inputs.groups(points, QUERIES)
    for query in GROUP_QUERIES:
        yield query.replace("_", "-"), groups, lambda system, group, query=query: system.group(query, *group)
    yield "reverse-nn", inputs.sites(points, QUERIES), lambda system, site: system.reverse(site)
    for shape, boxes in ("wide", inputs.wide_boxes(QUERIES)), ("thin", inputs.thin_boxes(QUERIES)):
        yield f"closest-pair, {shape} box", boxes, lambda system, box: system.closest_pair(box)


def run(chart):
    points = inputs.uniform()
    radii, times = scipy_peer.nearest_neighbour_radii(points), {}
    systems = {"nearfar": Nearfar(points), "SciPy": SciPy(points, radii), "DuckDB": databases.DuckDB(points, radii)}
    with ExitStack() as running:
        if databases.postgres_folder():
            systems["PostGIS"] = databases.PostGIS(running.enter_context(databases.temporary_postgres()), points, radii)
        else:
            print("PostGIS is not installed, so it is left out.", file=sys.stderr)
        for label, queries, ask in _questions(points):
            for system in systems.values():
                for query in queries[:3]:
                    scipy_peer.agree(ask(systems["nearfar"], query), ask(system, query))
            times[label] = {name: seconds(partial(ask, system), queries, 2) for name, system in systems.items()}
    _draw(times, list(systems), chart)
    rows = [
        [label, *map(duration, row.values()), f"{number(min(list(row.values())[1:]) / row['nearfar'])} ×"]
        for label, row in times.items()
    ]
    return table(["Query", *systems, "Lead over the best peer"], rows)


def _draw(times, names, path):
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes, height = figure.subplots(), 0.8 / len(names)
    for place, name in enumerate(names):
        values = [row[name] for row in times.values()]
        spots = [row + (place + 0.5) * height - 0.4 for row in range(len(times))]
        bars = axes.barh(spots, values, height, color=_COLOURS[name], label=name)
        axes.bar_label(bars, list(map(duration, values)), padding=3, fontsize=8)
    axes.set(xscale="log", xlim=(1e-6, 10), title="Median time of one query on a million points (log scale)")
    axes.set_xticks([1e-6, 1e-3, 1], ["1 µs", "1 ms", "1 s"])
    axes.set_yticks(range(len(times)), list(times))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(names), frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "nearfar"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
