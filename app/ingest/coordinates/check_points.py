"""The last check of an upload's points, for signs that they are not what they were read as. It only warns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.ingest.arrow.arrays import Floats, sample_rows
from nearfar.app.ingest.coordinates.crs import Crs
from nearfar.app.ingest.coordinates.mixed_systems import mixed_system_warnings
from nearfar.app.ingest.coordinates.reproject import datum_shift, lies_outside_area, worst_scale
from nearfar.app.ingest.coordinates.valid_ranges import could_be_degrees
from nearfar.app.messages import counted, quoted

_MAX_DISTORTION = 0.01
_MAX_DATUM_SHIFT_METRES = 10
# Points this close to longitude 0, latitude 0 would be at sea, so they are more likely scaled to a unit range.
_OPEN_SEA_DEGREES = 4


class Reading(NamedTuple):
    """How an upload's points were read."""

    metric: str
    # Whether the metric is only the default: neither the request nor the file gave a reason for it.
    assumed_flat: bool = False
    # Whether each point came in one geometry or cell. Those are geographic more often than columns of numbers are.
    whole_points: bool = False
    # Whether every column became an axis, for lack of a header.
    all_columns: bool = False
    crs: Crs | None = None
    # The points as the file has them, if they were converted.
    original: Floats | None = None

    @property
    def is_projected(self) -> bool:
        return bool(self.crs and not self.crs.geographic)


def point_warnings(points: Floats, properties: dict[str, pa.Array], reading: Reading, at_origin: int) -> list[str]:
    """The points may be a sample, while `at_origin` counts all those at 0, 0."""
    as_written = points if reading.original is None else reading.original
    were_degrees = reading.metric == "haversine" and reading.original is None
    return [
        *_flat_degrees(points, reading),
        *_system_warnings(points, reading),
        *(() if were_degrees else mixed_system_warnings(_sample(as_written), properties)),
        *_points_at_origin(as_written, reading, at_origin),
        *_many_axes(points, reading),
    ]


def count_at_origin(points: Floats, reading: Reading) -> int:
    points = points if reading.original is None else reading.original
    if points.shape[1] < 2 or not (at_origin := points[:, 0] == 0).any():
        return 0
    return int((at_origin & (points[:, 1] == 0)).sum())


def looks_like_degrees(points: Floats) -> bool:
    """Whether the first two axes are in range, in either order, with fractions, and not all close to 0."""
    if not 2 <= points.shape[1] <= 3 or not len(points):
        return False
    sample = _sample(points)
    if abs(sample).max() <= _OPEN_SEA_DEGREES or not (sample % 1).any():
        return False
    for part in sample, points[:, :2]:  # Most flat data fails on the sample.
        smaller, larger = sorted(max(-axis.min(), axis.max()) for axis in part.T)
        if smaller > 90 or larger > 360:
            return False
    return True


def _sample(points: Floats) -> Floats:
    return sample_rows(points[:, :2])


def _flat_degrees(points: Floats, reading: Reading) -> Iterator[str]:
    if not reading.assumed_flat:
        return
    if looks_like_degrees(points) or (reading.whole_points and could_be_degrees(points)):
        order = "put the longitude first and " if abs(points[:, 1]).max() > 90 else ""
        height = ", with only those two as coordinates" if points.shape[1] > 2 else ""
        yield (
            "The upload does not say what its coordinates are, so they were taken as flat, but they could be degrees. "
            f"If they are longitude and latitude, {order}set metric=haversine{height}. If not, set metric=l2."
        )


def _system_warnings(points: Floats, reading: Reading) -> Iterator[str]:
    if (crs := reading.crs) is None:
        return
    name = quoted(crs.name)
    if not crs.known:
        cause = f"The coordinate system {name} is not known" if crs.name else "The file names no coordinate system"
        taken = "longitude and latitude" if reading.metric == "haversine" else "flat"
        yield f"{cause}, so the points were taken as {taken}. If they are not, set crs, such as crs=EPSG:27700."
    elif reading.original is not None:
        if not crs.geographic and looks_like_degrees(reading.original):
            yield f"The points were converted from {name}, but look like degrees already. If so, set crs=EPSG:4326."
        elif lies_outside_area(points, crs):
            yield (
                f"The points lie far outside the area that {name} is meant for. "
                "Check crs, and that columns gives the easting or longitude first."
            )
    elif crs.definition and crs.geographic:
        if reading.metric == "haversine" and (shift := datum_shift(points, crs)) > _MAX_DATUM_SHIFT_METRES:
            yield (
                f"The points were kept in {name}, up to {shift:,.0f} m from their place in WGS 84. "
                f"To convert them, set crs={':'.join(crs.definition.to_authority() or ['EPSG', '…'])}."
            )
    elif crs.definition and reading.metric == "haversine":
        yield (
            f"The file declares {name}, but its points look like degrees, so they were not converted. "
            "To convert them, set crs."
        )
    elif crs.definition and crs.definition.is_projected and points.shape[1] > 1:
        scale = worst_scale(points, crs)
        if abs(scale - 1) > _MAX_DISTORTION:
            yield (
                f"Distances in {name} are up to {abs(scale - 1):.1%} too {'long' if scale > 1 else 'short'} here. "
                "For true distances, set metric=haversine, which converts the points."
            )


def _points_at_origin(points: Floats, reading: Reading, count: int) -> Iterator[str]:
    """Programs write 0, 0 for a missing position. In flat data, it stands out only if the rest are far from it."""
    if not count:
        return
    sample = _sample(points)
    others = sample[sample.any(axis=1)]
    # On some axis, the other points are farther from 0 than from each other.
    is_apart = (
        len(points) > 2
        and len(others) > 0
        and (abs(others).min(axis=0) > np.ptp(others, axis=0) + _OPEN_SEA_DEGREES).any()
    )
    if (count > 1 and reading.metric == "haversine") or is_apart:
        yield (
            f"Found {counted(count, 'point')} at 0, 0, which often stands for a missing position. "
            "If so, leave those rows out, or set their coordinates to blank in a file."
        )


def _many_axes(points: Floats, reading: Reading) -> Iterator[str]:
    if reading.all_columns and points.shape[1] > 3:
        yield (
            f"The file has no header, so all its {points.shape[1]} columns were read as coordinates. "
            "If some are colours, ids or measurements, set columns, such as columns=0,1,2."
        )
