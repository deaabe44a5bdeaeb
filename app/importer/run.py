"""An import from start to end: sample the rows, sort them into cells, check the ids, write the shards and commit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import ColumnsError, InvalidInputError
from nearfar.app.importer.parquet_input import Input
from nearfar.app.importer.plan import Plan, Sample, joined, make_plan, sample_span, sample_step
from nearfar.app.importer.reading import Reader, ReadRows
from nearfar.app.importer.runner import Runner
from nearfar.app.importer.sources import list_files
from nearfar.app.importer.steps import (
    Assembly,
    BadIdError,
    CellWriter,
    DecisionsChangedError,
    PieceReport,
    RepeatedId,
    check_ids,
    scatter_span,
)
from nearfar.app.ingest import FileOptions, UploadLimits
from nearfar.app.ingest.coordinates.check_points import point_warnings
from nearfar.app.ingest.frame import describe_row_of_file
from nearfar.app.ingest.table.text_warnings import text_warnings
from nearfar.app.messages import CountMessage, listed, quoted
from nearfar.app.store import Catalog, Summary
from nearfar.app.store.drafts import Draft
from nearfar.app.store.version import ShardEntry
from nearfar.app.table import PointTable, empty_table, in_upload_order, property_types
from nearfar.engine import PointSet

# Starts a stage, given its name and how much it has to do, and returns a function that advances it.
Progress = Callable[[str, int], Callable[[int], None]]

# A cell is in memory as its chunks and as one table, and its indexes are built beside those.
_INDEX_BYTES_PER_POINT = 100
_CHECK_BYTES_PER_ID = 100


@dataclass(frozen=True)
class Request:
    """With `row_ids`, the ids are row numbers even if a column could give them."""

    name: str
    sources: Sequence[str]
    options: FileOptions
    limits: UploadLimits
    shard_points: int
    methods: Sequence[str] = ()
    row_ids: bool = False


class Imported(NamedTuple):
    summary: Summary
    files: int
    skipped: int
    columns: list[str]
    warnings: list[str]


def run_import(catalog: Catalog, request: Request, runner: Runner, scratch: Path, progress: Progress) -> Imported:
    """Other writes to the dataset wait only while the shards are written."""
    if request.options.layer is not None:
        raise InvalidInputError(f"layer is {quoted(request.options.layer)}, but Parquet has no layers. Leave it out.")
    source = Input(list_files(request.sources))
    if not source.rows:
        raise InvalidInputError(
            f"The files have no rows of data, only the columns {listed(source.layout.schema.names)}. "
            "An import needs at least one point."
        )
    job = _Import(source, request, runner, scratch, progress)
    job.sort()
    dataset, _ = catalog.create(request.name, job.write, methods=request.methods, imported=True)
    skipped = sum(report.skipped for report in job.reports)
    return Imported(dataset.summary(), len(source.files), skipped, job.sampled.columns, job.warnings())


class _Import:
    plan: Plan
    sampled: ReadRows
    reports: list[PieceReport]  # in upload order

    def __init__(self, source: Input, request: Request, runner: Runner, scratch: Path, progress: Progress) -> None:
        self._source, self._request, self._runner = source, request, runner
        self._scratch, self._progress, self._is_sorted = scratch, progress, False
        self._reader = Reader(source.layout, request.options, request.limits, request.row_ids, {})

    def sort(self) -> None:
        """Leave the runner with every cell's chunks, and know that the rows and ids are good."""
        sample = self._sample()
        try:
            while not self._try_to_scatter(sample):
                pass
            self._check_ids()
        except BadIdError as error:
            raise self._id_error(*error.args) from None
        if not self._count:
            columns = listed(self.sampled.columns)
            raise ColumnsError(" ".join([f"No row has a point in {columns}.", *self._counted_warnings()]))
        self._is_sorted = True

    def write(self, draft: Draft) -> None:
        if not self._is_sorted:  # Another replica wrote first, and the first draft used the chunks up.
            self.sort()
        self._is_sorted = False
        types = property_types(self.sampled.table)
        for report in self.reports:
            types |= report.types
        shifts = accumulate((report.further_positions for report in self.reports), initial=0)
        moved = {report.start: shift for report, shift in zip(self.reports, shifts, strict=False) if shift}
        assembly = Assembly(self.sampled.table.metric, types, moved)
        if self._count <= draft.shard_points:
            self._write_whole(draft, assembly)
            return
        draft.check_count(self._count)
        try:
            self._write_shards(draft, assembly)
        except BaseException:
            draft.host.discard(draft.name, draft.etag)
            raise

    def warnings(self) -> list[str]:
        """Counts are of all the rows. The rest is judged from the sample."""
        table, at_origin = self.sampled.table, sum(report.at_origin for report in self.reports)
        return [
            *(warning for warning in self.sampled.warnings if not isinstance(warning, CountMessage)),
            *self._counted_warnings(),
            *(point_warnings(table.points, table.properties, self.sampled.reading, at_origin) if len(table) else ()),
            *text_warnings(table.properties, untyped=False),
            *_partition_warnings(self._source),
        ]

    @property
    def _count(self) -> int:
        return sum(report.points for report in self.reports)

    def _sample(self) -> Sample:
        source, samples = self._source, list[Sample]()
        advance = self._progress("Sampling", source.rows)

        def collect(sample: Sample) -> None:
            samples.append(sample)
            advance(sample.covered)

        step = partial(sample_span, source.layout.schema, sample_step(source, self._request.shard_points))
        self._runner.scatter(step, source.spans, collect)
        return joined(samples)

    def _try_to_scatter(self, sample: Sample) -> bool:
        """False if a piece changed a decision. Each changes at most once, and there are only so many."""
        source, request, reports = self._source, self._request, dict[int, PieceReport]()
        self.plan, self.sampled = make_plan(source, sample, self._reader, request.shard_points, self._scratch)
        table = self.sampled.table
        # A wrong method is refused now, and not after all the reading.
        PointSet(np.empty((0, table.points.shape[1])), table.metric).prepare(request.methods)
        advance = self._progress("Sorting", source.rows)

        def collect(report: PieceReport) -> None:
            reports[report.start] = report
            advance(report.rows)

        try:
            self._runner.scatter(partial(scatter_span, self.plan, self._runner.scratch), source.spans, collect)
        except DecisionsChangedError as error:
            self._reader = replace(self._reader, known=self._reader.known | error.changes)
            return False
        self.reports = [reports[start] for start in sorted(reports)]
        return True

    def _check_ids(self) -> None:
        if not (bins := self.plan.id_bins):
            return
        repeats, advance = list[RepeatedId](), self._progress("Checking ids", len(bins))

        def collect(repeated: RepeatedId | None) -> None:
            repeats.extend([repeated] if repeated else [])
            advance(1)

        self._runner.gather(check_ids, bins, collect, self._peak_bytes(bins, _CHECK_BYTES_PER_ID))
        if repeats:
            raise BadIdError(min(repeats))

    def _id_error(self, fault: RepeatedId | int) -> InvalidInputError:
        def described(row: int) -> str:
            return describe_row_of_file(*self._source.find_row(row))

        if isinstance(fault, RepeatedId):
            file, row = self._source.find_row(fault.first)
            problem = f"{described(fault.second)} repeats the id {quoted(fault.id)} of row {row} of {file!r}."
        else:
            problem = f"{described(fault)} has no id."
        return InvalidInputError(
            f"The column {quoted(self.sampled.id_column)} cannot give the ids. {problem} "
            "Each row needs its own. Correct it, name another column, or set id_column='' to number the rows."
        )

    def _write_whole(self, draft: Draft, assembly: Assembly) -> None:
        """There are several cells only if the sample overestimated the points."""
        parts, advance = list[PointTable](), self._progress("Indexing", self._count)
        self._runner.gather(assembly.cell_table, self.plan.cell_bins, parts.append, 0)
        draft.write_table(in_upload_order(parts).as_whole(), self._request.methods)
        advance(self._count)

    def _write_shards(self, draft: Draft, assembly: Assembly) -> None:
        bins, by_cell = self.plan.cell_bins, dict[int, list[ShardEntry]]()
        advance = self._progress("Indexing", self._count)

        def collect(written: tuple[int, list[ShardEntry]]) -> None:
            by_cell[written[0]] = written[1]
            advance(sum(shard.count for shard in written[1]))

        host = self._runner.host_for(draft)
        writer = CellWriter(assembly, host, draft.name, draft.etag, draft.origin, draft.shard_points, len(bins))
        self._runner.gather(writer, bins, collect, self._peak_bytes(bins, _INDEX_BYTES_PER_POINT))
        shards = [shard for cell in sorted(by_cell) for shard in by_cell[cell]]
        assert sum(shard.count for shard in shards) == self._count
        header = empty_table(self.sampled.table.points.shape[1], assembly.metric, assembly.types)
        draft.write_manifest(shards, header, self._source.rows + sum(one.further_positions for one in self.reports))

    def _peak_bytes(self, bins: range, per_point: int) -> int:
        return (2 * sum(report.nbytes for report in self.reports) + per_point * self._count) // len(bins)

    def _counted_warnings(self) -> list[str]:
        totals: dict[tuple[str, str], CountMessage] = {}
        for warning in (warning for report in self.reports for warning in report.warnings):
            totals[warning.subject] = earlier.plus(warning) if (earlier := totals.get(warning.subject)) else warning
        return list(totals.values())


def _partition_warnings(source: Input) -> list[str]:
    names = {name for file in source.files for name in re.findall(r"(?:^|/)(\w+)=[^/]*(?=/)", file.name)}
    if not (names := names - set(source.layout.schema.names)):
        return []
    return [
        f"Folders are named after values of {listed(sorted(names))}. The files lack those, so the dataset does too."
    ]
