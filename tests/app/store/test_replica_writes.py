"""Writers that race, and writes that fail or go unconfirmed."""

import threading
import time

import pyarrow as pa
import pytest

from nearfar.app.errors import (
    StaleVersionError,
    UnavailableError,
)
from tests.app.store.object_store import on_next_switch, refusal
from tests.app.store.support import (
    adding,
    assert_serves,
    edit,
    make_table,
    table_of,
    whole_or_sharded,
)


@pytest.fixture
def files(bucket):
    return bucket


def new_ids(dataset):
    return table_of(dataset).ids.to_pylist()[50:]


def test_the_loser_of_a_race_applies_its_edit_to_the_winners_version(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    rival = open_catalog()
    on_next_switch(object_store, lambda forward: edit(rival, "places", adding("won")) and None)

    edited = edit(catalog, "places", adding("retried"))

    assert (edited.version, new_ids(edited)) == (3, ["won", "retried"])


def test_the_loser_of_a_race_is_refused_if_it_named_a_version(catalog, open_catalog, object_store):
    etag = catalog.put("places", make_table())[0].etag
    rival = open_catalog()
    on_next_switch(object_store, lambda forward: edit(rival, "places", adding("won")) and None)

    with pytest.raises(StaleVersionError):
        edit(catalog, "places", adding("refused"), if_match=[etag])

    assert new_ids(catalog.get("places")) == ["won"]


def test_a_writer_that_keeps_losing_gives_up_with_nothing_applied(catalog, open_catalog, monkeypatch):
    catalog.put("places", make_table())
    rival = open_catalog()
    monkeypatch.setattr("nearfar.app.store.commits._CONFLICT_RETRY_SECONDS", 0)

    def change_too_slowly(table):
        edit(rival, "places", adding("won"))
        return adding("lost")(table)

    with pytest.raises(UnavailableError, match="not applied"):
        edit(catalog, "places", change_too_slowly)

    assert new_ids(open_catalog().get("places")) == ["won"]


def test_only_one_of_two_racing_uploads_creates_the_dataset(catalog, open_catalog, object_store, files):
    rival = open_catalog()
    on_next_switch(object_store, lambda forward: rival.put("places", make_table()) and None)

    dataset, created = catalog.put("places", make_table(1))

    assert (dataset.version, created) == (2, False)
    assert len(files.etags()) == 2  # The upload that lost is gone.


def test_a_conflict_in_which_nobody_won_is_tried_again(catalog, object_store):
    for version in (1, 2):
        on_next_switch(object_store, lambda forward: refusal(409, "ConditionalRequestConflict"))

        assert catalog.put("places", make_table())[0].version == version


@pytest.mark.parametrize("answer", ["late", "error", "overtaken"])
def test_a_write_that_landed_unconfirmed_is_not_applied_twice(impatient, open_catalog, object_store, answer):
    catalog, rival = open_catalog(), open_catalog()
    etag = catalog.put("places", make_table())[0].etag

    def land_without_saying_so(forward):
        forward()
        if answer == "late":
            time.sleep(0.7)
        if answer == "overtaken":
            edit(rival, "places", adding("later"))
        return refusal(500, "InternalError")

    on_next_switch(object_store, land_without_saying_so)
    edited = edit(catalog, "places", adding("once"), if_match=[etag])

    assert (edited.version, new_ids(edited)) == (2, ["once"])
    assert open_catalog().describe("places").version == (3 if answer == "overtaken" else 2)


def test_a_write_whose_fate_cannot_be_learnt_says_so(impatient, open_catalog, object_store):
    catalog = open_catalog()
    catalog.put("places", make_table())

    def land_then_fail(forward):
        forward()
        object_store.fault = lambda request, forward: refusal(403, "AccessDenied")
        return refusal(500, "InternalError")

    on_next_switch(object_store, land_then_fail)
    with pytest.raises(UnavailableError, match="may or may not"):
        edit(catalog, "places", adding("once"))

    object_store.fault = None
    assert new_ids(open_catalog().get("places")) == ["once"]


@whole_or_sharded
def test_a_failed_upload_keeps_the_old_version(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    object_store.fault = lambda request, _: request.path.endswith("ids.arrow") and refusal(403, "AccessDenied")

    with pytest.raises(UnavailableError, match="Nothing was changed"):
        catalog.put("places", make_table(1))

    object_store.fault = None
    assert_serves(catalog.get("places"), make_table())
    assert_serves(open_catalog().get("places"), make_table())


def test_a_store_that_hangs_is_given_up_on(impatient, open_catalog, object_store):
    catalog = open_catalog()
    over = threading.Event()
    object_store.fault = lambda request, forward: over.wait(60) and None

    with pytest.raises(UnavailableError):
        catalog.put("places", make_table())
    over.set()


def test_a_large_file_goes_up_in_parts(open_catalog, object_store, monkeypatch):
    monkeypatch.setattr("nearfar.app.store.bucket._PART_BYTES", 5 * 2**20)
    table = make_table()
    table.properties["text"] = pa.array([str(row) * 70_000 for row in range(50)], pa.large_string())

    open_catalog().put("places", table)

    assert any("partNumber=2" in line for line in object_store.requests)
    assert_serves(open_catalog().get("places"), table)
