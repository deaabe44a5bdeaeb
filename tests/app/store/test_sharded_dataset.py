"""Sharded datasets on both backends: damage, and reads that overlap writes."""

import numpy as np
import pytest

from nearfar.app.errors import UnreadableDatasetError
from tests.app.store.support import (
    adding,
    assert_serves,
    changing,
    contents,
    damage_in_place,
    edit,
    flipped,
    from_the_future,
    make_table,
    stored_shards,
    table_of,
)

EVERY_SHARD = changing(delete=[f"p{row}" for row in range(0, 50, 5)])


@pytest.fixture
def shard_points():
    return 25


def export(catalog):
    with catalog.verified("places") as dataset:
        return table_of(dataset)


@pytest.mark.parametrize(
    ("file", "harm", "message"),
    [
        ("seq.arrow", flipped, "'places' is damaged: seq.arrow does not match"),
        ("manifest.json", None, "'places' is damaged: manifest.json is missing"),
        ("manifest.json", from_the_future, "newer release"),
    ],
    ids=["bit", "gone", "newer"],
)
def test_an_unreadable_shard_is_an_error_until_the_dataset_is_replaced(
    catalog, open_catalog, files, file, harm, message
):
    path = f"versions/places/shards/{catalog.put('places', make_table())[0].etag}.1/{file}"
    files.write(path, harm(files.read(path))) if harm else files.remove(path)
    before, restarted = files.paths(), open_catalog()

    for action in (
        lambda: restarted.get("places").point_set.ann([[0, 0]], k=50),
        lambda: edit(restarted, "places", adding("new")),
        lambda: export(restarted),
    ):
        with pytest.raises(UnreadableDatasetError, match=message):
            action()

    assert files.paths() == before
    assert_serves(restarted.put("places", make_table(1))[0], make_table(1))


@pytest.mark.parametrize(
    "change", [EVERY_SHARD, changing(delete=[f"p{row}" for row in range(30)]), None], ids=["edit", "unshard", "export"]
)
def test_shards_that_were_damaged_while_mapped_are_never_copied(mapped_shards, catalog, files, change):
    dataset, _ = catalog.put("places", make_table())
    table_of(dataset)
    for path in dataset.path.parent.glob("shards/*/points.arrow"):
        damage_in_place(path)

    def copy():
        return table_of(edit(catalog, "places", change)) if change else export(catalog)

    if files.url:  # The bucket still has the sound bytes.
        assert contents(copy()) == contents(change(make_table()) if change else make_table())
    else:
        with pytest.raises(UnreadableDatasetError, match=r"points\.arrow does not match"):
            copy()


def test_damage_in_the_middle_of_an_edit_or_an_export_fails_it(mapped_shards, catalog, files):
    class Damaging:
        ids = EVERY_SHARD.ids

        def __call__(self, table, others):
            damage(catalog.get("places"))
            return EVERY_SHARD(table, others)

    def damage(dataset):
        damage_in_place(dataset.path.parent / f"shards/{dataset.etag}.0/points.arrow")

    catalog.put("places", make_table())
    with pytest.raises(UnreadableDatasetError, match="checksum"):
        catalog.edit("places", [Damaging()])
    assert catalog.put("places", make_table())[0].version == 2

    with pytest.raises(UnreadableDatasetError, match="checksum"), catalog.verified("places") as dataset:
        damage(dataset)


def test_a_join_and_an_export_finish_on_their_version_while_another_worker_writes(catalog, open_catalog, files):
    table, reader = make_table(), open_catalog()
    catalog.put("places", table)
    dataset = reader.get("places")
    join, rows = dataset.point_set.iter_join(k=1), dataset.tables(2**20)  # Neither has opened a shard yet.
    del dataset

    edit(catalog, "places", EVERY_SHARD)
    reader.put("places", make_table(1))
    catalog.delete("places")
    open_catalog()

    assert contents(next(rows)) == contents(table)
    del rows
    open_catalog()
    distances = np.linalg.norm(table.points[:, None] - table.points, axis=2)
    np.testing.assert_allclose(np.concatenate([piece.distances for piece in join]), np.sort(distances)[:, 1])
    del join
    reader.close()
    assert files.url or (open_catalog() and stored_shards(files) == set())
