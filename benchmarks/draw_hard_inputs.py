"""Draw small samples of the inputs that are hard for a kd-tree: `python -m benchmarks.draw_hard_inputs`."""

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from benchmarks import inputs
from benchmarks.pages import ROOT

PICTURE = ROOT / "docs" / "hard-inputs.svg"
POINTS, QUERY = "#0b6e6e", "#c2410c"


def _panel(axes, title, points):
    axes.plot(*points.T, "o", color=POINTS, markersize=3)
    axes.set_title(title)
    axes.set_aspect("equal")
    axes.set_axis_off()


def draw():
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    panels = figure.subplot_mosaic([["diamond", "ring"], ["tracks", "tracks"]], height_ratios=[4, 1])

    ((members, _weights),) = inputs.central_groups(1)
    for shape, metric in (("diamond", "L1"), ("ring", "L2")):
        _panel(panels[shape], f"{shape.title()}: all equally far under {metric}", getattr(inputs, shape)(70))
        panels[shape].plot(*members.T, "o", color=QUERY, markersize=3)
        panels[shape].text(0, -0.1, "the group", color=QUERY, ha="center", va="top")

    tracks = inputs.tracks(15)
    (box,) = inputs.middle_tracks(tracks, 1)
    _panel(panels["tracks"], "Tracks: every nearest neighbour is outside the query's box", tracks)
    width, height = (high - low for low, high in zip(box.min, box.max, strict=True))
    panels["tracks"].add_patch(Rectangle(box.min, width, height, fill=False, color=QUERY))
    panels["tracks"].margins(y=0.2)

    figure.savefig(PICTURE, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    # Text stays text, which keeps the file small, and a fixed salt makes every run write the same bytes.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "nearfar", "font.size": 9}):
        draw()
