"""The same questions put to nearfar, SciPy, DuckDB and PostGIS, with a chart and the targets that rest on them."""

import sys
from contextlib import ExitStack

from matplotlib import rc_context
from matplotlib.figure import Figure
from pykdtree.kdtree import KDTree

from benchmarks import databases, inputs
from benchmarks.checks import agree
from benchmarks.queries import GROUP_QUERIES, QUERIES, asking, one_openmp_thread, one_point, prepared
from benchmarks.recipes import precompute
from benchmarks.scipy_peer import SciPy
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, in_turns, number, table

_COLOURS = {"nearfar": "#0b6e6e", "SciPy": "#b9c2c9", "DuckDB": "#e3b23c", "PostGIS": "#7d8fb3"}
_CHECKED = 100
_LEAST_LEAD_OVER_SCIPY = {"ann": 30, "reverse-nn": 5, "closest-pair, wide box": 15, "closest-pair, thin box": 100}
_MOST_OF_ONE_POINT = {"ann": 1, "afn": 1, "ann-max": 1, "reverse-nn": 0.5}


def _questions(point_set):
    """Each is a label, its inputs, our call, and the name of a peer's call, which takes an input's parts."""
    groups = inputs.groups(point_set.points, QUERIES)
    for query in GROUP_QUERIES:
        yield query.replace("_", "-"), groups, asking(point_set, query), query
    sites = [(site,) for site in inputs.sites(point_set.points, QUERIES)]
    yield "reverse-nn", sites, lambda parts: point_set.reverse_nn(parts[0]), "reverse_nn"
    for shape, boxes in ("wide", inputs.wide_boxes(QUERIES)), ("thin", inputs.thin_boxes(QUERIES)):
        label, boxes = f"closest-pair, {shape} box", [(box,) for box in boxes]
        yield label, boxes, lambda parts: point_set.closest_pair(within=parts[0]), "closest_pair"


def _with_parts(call):
    """Every call that is timed, the yardstick's too, is then one Python function away from the clock."""
    return lambda parts: call(*parts)


def run(chart):
    points = inputs.uniform()
    given, yardstick = precompute(points), one_point(KDTree(points), inputs.sites(points, QUERIES))
    peers, times, targets = {"SciPy": SciPy(given), "DuckDB": databases.DuckDB(given)}, {}, []
    with one_openmp_thread(), ExitStack() as running:
        if databases.postgres_folder():
            peers["PostGIS"] = databases.PostGIS(running.enter_context(databases.temporary_postgres()), given)
        else:
            print("PostGIS is not installed, so it is left out.", file=sys.stderr)
        for label, queries, ours, name in _questions(prepared(points)):
            calls = {"nearfar": ours} | {peer: _with_parts(getattr(peers[peer], name)) for peer in peers}
            for query in queries[-_CHECKED:]:
                for peer in peers:
                    agree(ours(query), calls[peer](query))
            timed = [(call, queries[:-_CHECKED]) for call in calls.values()]
            *taken, one_point_time = in_turns(*timed, yardstick, limit=0.1)
            times[label] = dict(zip(calls, taken, strict=True))
            targets += _targets(label, times[label], one_point_time)
    _draw(times, ["nearfar", *peers], chart)
    rows = [
        [label, *map(duration, row.values()), f"{number(min(row[peer] for peer in peers) / row['nearfar'])} ×"]
        for label, row in times.items()
    ]
    return f"{table(['Query', 'nearfar', *peers, 'Lead over the best peer'], rows)}\n\n{targets_table(targets)}"


def _targets(label, times, one_point_time):
    if goal := _LEAST_LEAD_OVER_SCIPY.get(label):
        yield Target(label, "", "SciPy", times["SciPy"] / times["nearfar"], goal, False, "× as fast")
    if goal := _MOST_OF_ONE_POINT.get(label):
        yield Target(label, "", f"one-point, {duration(one_point_time)}", times["nearfar"] / one_point_time, goal)


def _draw(times, names, path):
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes, height = figure.subplots(), 0.8 / len(names)
    for place, name in enumerate(names):
        values = [row[name] for row in times.values()]
        spots = [row + (place + 0.5) * height - 0.4 for row in range(len(times))]
        bars = axes.barh(spots, values, height, color=_COLOURS[name], label=name)
        axes.bar_label(bars, list(map(duration, values)), padding=3, fontsize=8)
    axes.set(xscale="log", xlim=(1e-6, 1e-2), title="Median time of one query on a million points (log scale)")
    axes.set_xticks([1e-6, 1e-5, 1e-4, 1e-3, 1e-2], ["1 µs", "10 µs", "100 µs", "1 ms", "10 ms"])
    axes.set_yticks(range(len(times)), list(times))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(names), frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "nearfar"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
