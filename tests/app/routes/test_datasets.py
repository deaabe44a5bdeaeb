import errno
import gzip
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nearfar.app.datasets import edits as edit_module
from tests.api import CITIES, LENIENT, SHOPS, ask, ids, ok, refused, upload
from tests.app.store.support import eventually

CSV = b"id,lat,lon,name\n1,38.72,-9.14,Lisbon\n2,,,Nowhere\n3,59.91,10.75,Oslo\n"
FORM = {"Content-Type": "multipart/form-data; boundary=x"}


def test_an_upload_creates_then_replaces_a_dataset(client):
    first = client.put("/v1/datasets/shops", json=SHOPS)
    second = client.put("/v1/datasets/shops", json={"points": [[1.5]], "metric": "l1"})

    assert (first.status_code, second.status_code) == (201, 200)
    assert first.json()["bounds"] == {"min": [0, 0], "max": [30, 30]}
    assert [one["type"] for one in first.json()["properties"]] == ["string", "integer", "number", "boolean"]
    assert {index["state"] for index in first.json()["indexes"]} == {"ready"}
    assert second.json()["version"] > first.json()["version"]
    described = client.get("/v1/datasets/shops")
    assert described.headers["etag"] == second.headers["etag"] != first.headers["etag"]
    assert [described.json()[field] for field in ("count", "dimensions", "metric")] == [1, 1, "l1"]


def test_datasets_are_listed_until_they_are_deleted(client):
    upload(client, "shops", SHOPS)
    upload(client, "cities", CITIES)
    assert [one["name"] for one in ok(client.get("/v1/datasets"))["datasets"]] == ["cities", "shops"]

    assert client.delete("/v1/datasets/shops").status_code == 204
    assert [one["name"] for one in ok(client.get("/v1/datasets"))["datasets"]] == ["cities"]
    refused(client.get("/v1/datasets/shops"), 404, "shops")
    refused(client.delete("/v1/datasets/shops"), 404, "shops")


def test_a_damaged_dataset_fails_alone(client, tmp_path):
    upload(client, "shops", SHOPS)
    (tmp_path / "data" / "current" / "broken.json").write_text("?")

    refused(client.post("/v1/datasets/broken/closest-pair", json={}), 409, "damaged")
    assert [one["name"] for one in ok(client.get("/v1/datasets"))["datasets"]] == ["shops"]


def test_an_integer_id_keeps_every_digit(client):
    body = '{"points": [[0], [1]], "ids": [123456789012345678901234567890, "007"]}'
    ok(client.put("/v1/datasets/long", content=body, headers=LENIENT))

    assert ids(ok(client.get("/v1/datasets/long/points"))["points"]) == ["123456789012345678901234567890", "007"]


@pytest.mark.parametrize(
    ("body", "word"),
    [
        ("", "JSON"),
        ("[]", "object"),
        ('{"points": []}', "points"),
        ('{"points": [[0, true]]}', "points[0]"),
        ('{"points": [[0, "1"]]}', "points[0]"),
        ('{"points": [[0, 0], [NaN, 0]]}', "points[1]"),
        ('{"points": [[0, 0]], "id": ["a"]}', "perhaps you meant `ids`"),
        ('{"points": [[0, 0]], "metric": "euclid"}', "haversine"),
        ('{"points": [[0, 0]], "indexes": ["line"]}', "line"),
        ('{"points": [[0, 0]], "indexes": ["nonesuch"]}', "nonesuch"),
        ('{"points": [[0, 0]], "ids": ["\\ud800"]}', "surrogate"),
    ],
)
def test_a_refused_upload_leaves_the_old_data(client, body, word):
    version = upload(client, "shops", SHOPS)["version"]

    refused(client.put("/v1/datasets/shops", content=body), 422, word)
    assert ok(client.get("/v1/datasets/shops"))["version"] == version


def test_a_parameter_that_a_route_does_not_take_is_never_ignored(client):
    upload(client, "shops", SHOPS)

    refused(client.delete("/v1/datasets/shops?id=a"), 422, "id")
    refused(client.patch("/v1/datasets/shops/points?delete=a", json={}), 422, "delete")
    refused(client.get("/v1/datasets/shops/file?format=csv"), 422, "format")
    refused(client.post("/v1/datasets/shops/closest-pair?k=2", json={}), 422, "JSON body")
    refused(client.put("/v1/datasets/shops?metric=haversine", json=SHOPS), 422, "metric")
    refused(client.put("/v1/datasets/shops/file?columns=x&columns=y", content=b"x,y\n1,2"), 422, "columns", "twice")


@pytest.mark.parametrize("name", ["Shops", "a.b", "x" * 65, "a%0A", "caf%C3%A9"])
def test_a_bad_name_is_explained(client, name):
    refused(client.put(f"/v1/datasets/{name}", json=SHOPS), 422, "name", "a-z")
    refused(client.post(f"/v1/datasets/{name}/closest-pair", json={}), 422, "name", "a-z")


@pytest.mark.parametrize(
    "sent",
    [
        {"content": CSV},
        {"content": gzip.compress(CSV), "headers": {"Content-Type": "application/x-www-form-urlencoded"}},
        {"files": {"file": ("../../places.csv", CSV)}},
    ],
)
def test_a_file_comes_raw_or_as_a_form(client, tmp_path, sent):
    dataset = ok(client.put("/v1/datasets/places/file", **sent))

    assert (dataset["count"], dataset["skipped"], dataset["metric"]) == (2, 1, "haversine")
    assert dataset["columns"] == ["lon", "lat"]
    assert dataset["warnings"]
    assert not list((tmp_path / "data").rglob("upload"))


def test_a_form_of_several_megabytes_arrives_whole(client):
    rows = "".join(f"{row},{row % 7},{'x' * 1000}\r\n" for row in range(3000))
    dataset = ok(client.put("/v1/datasets/big/file", files={"file": f"x,y,text\r\n{rows}".encode()}))

    assert (dataset["count"], dataset["bounds"]["max"]) == (3000, [2999, 6])


def test_a_files_options_come_from_the_query_string(client):
    options = {"columns": "c,a", "id_column": "b", "metric": "l1", "skip_invalid": "true", "encoding": "cp1252"}
    dataset = ok(client.put("/v1/datasets/t/file", params=options, content=b"a,b,c\n1,caf\xe9,3\nx,y,4\n"))

    assert (dataset["metric"], dataset["skipped"]) == ("l1", 1)
    assert ok(client.get("/v1/datasets/t/points"))["points"] == [{"id": "café", "point": [3, 1], "properties": {}}]


@pytest.mark.parametrize(
    ("sent", "word"),
    [
        ({"content": CSV, "params": {"colums": "a,b"}}, "colums"),
        ({"content": CSV, "params": {"indexes": "tree,nonesuch"}}, "nonesuch"),
        ({"files": {"upload": CSV}}, "`upload`"),
        ({"files": {"file": CSV}, "data": {"metric": "l1"}}, "query string"),
        ({"content": CSV, "headers": FORM}, "multipart"),
        ({"content": b'--x\r\nContent-Disposition: form-data; name="file"\r\n\r\n' + CSV, "headers": FORM}, "ends"),
    ],
)
def test_a_bad_file_upload_stores_nothing(client, sent, word):
    refused(client.put("/v1/datasets/places/file", **sent), 422, word)
    assert ok(client.get("/v1/datasets"))["datasets"] == []


def test_an_edit_shows_in_the_next_query(client):
    before = upload(client, "shops", SHOPS)
    change = {"upsert": {"points": [[30, 30.5], [1, 1]], "ids": ["b", "new"]}, "delete": ["a", "unknown"]}
    after = ok(client.patch("/v1/datasets/shops/points", json=change))

    answer = ask(client, "shops/closest-pair")
    assert answer["version"] == after["version"] > before["version"]
    assert answer["results"][0]["a"] == {"id": "b", "point": [30, 30.5], "properties": SHOPS["properties"][1]}
    assert ids(ok(client.get("/v1/datasets/shops/points"))["points"]) == ["b", "c", "d", "e", "007", "new"]


def test_an_emptied_dataset_has_no_bounds_and_no_results(client):
    upload(client, "shops", SHOPS)

    assert "bounds" not in ok(client.patch("/v1/datasets/shops/points", json={"delete": SHOPS["ids"]}))
    group = {"group": [[0, 0]], "member_distances": True, "where": [{"field": "seats", "min": 1}]}
    assert ask(client, "shops/ann", **group)["results"] == []
    assert ask(client, "shops/ann/batch", queries=[group, group])["answers"][1]["results"] == []
    assert ask(client, "shops/reverse-nn", point=[0, 0])["total"] == 0
    assert ask(client, "shops/closest-pair")["results"] == []
    assert ok(client.get("/v1/datasets/shops/points?sample=true")) == {"points": [], "total": 0}


@pytest.mark.parametrize(
    ("verb", "path", "sent"),
    [
        ("PUT", "", {"json": SHOPS}),
        ("PUT", "/file", {"content": CSV}),
        ("PATCH", "/points", {"json": {"delete": ["a"]}}),
        ("DELETE", "", {}),
    ],
)
def test_every_write_honours_if_match(client, verb, path, sent):
    stale = client.put("/v1/datasets/shops", json=SHOPS).headers["etag"]
    current = client.put("/v1/datasets/shops", json=SHOPS).headers["etag"]

    def write(etags):
        return client.request(verb, f"/v1/datasets/shops{path}", headers={"If-Match": etags}, **sent)

    refused(write(stale), 412, "If-Match")
    refused(write(""), 412, "If-Match")
    assert write(f"{stale}, {current}").is_success


def test_edits_that_queue_for_one_dataset_do_not_hold_up_a_write_to_another(client, monkeypatch, tmp_path):
    upload(client, "busy", SHOPS)
    released, apply_edit = threading.Event(), edit_module.apply_edit
    monkeypatch.setattr(edit_module, "apply_edit", lambda *a, **k: released.wait(60) and apply_edit(*a, **k))

    with ThreadPoolExecutor(11) as users:
        edits = [users.submit(client.patch, "/v1/datasets/busy/points", json={"delete": ["a"]}) for _ in range(10)]
        try:
            eventually(lambda: sum(path.stat().st_size > 0 for path in tmp_path.glob("data/scratch/*/upload")) == 10)
            assert users.submit(upload, client, "other", SHOPS).result(20)["version"] == 1
        finally:
            released.set()
        assert sorted(ok(edit.result())["version"] for edit in edits) == list(range(2, 12))


READS = [
    ("GET", "/v1/datasets", {}),
    ("GET", "/v1/datasets/shops", {}),
    ("GET", "/v1/datasets/shops/points", {}),
    ("POST", "/v1/datasets/shops/closest-pair", {"json": {}}),
    ("POST", "/v1/datasets/shops/closest-pair/batch", {"json": {"queries": [{}]}}),
]
NEEDING_THE_DISK = [
    ("GET", "/readyz", {}),
    ("GET", "/v1/datasets/shops/file", {}),
    ("PUT", "/v1/datasets/new", {"json": SHOPS}),
    ("PUT", "/v1/datasets/shops/file", {"content": CSV}),
    ("PATCH", "/v1/datasets/shops/points", {"json": {"delete": ["a"]}}),
    ("DELETE", "/v1/datasets/shops", {}),
]


@pytest.mark.parametrize("part", ["data", "data/current"])
def test_a_vanished_data_folder_is_a_503_on_every_route_until_it_is_back(client, tmp_path, part):
    upload(client, "shops", SHOPS)
    (tmp_path / part).rename(tmp_path / "away")

    for verb, path, sent in READS + NEEDING_THE_DISK:
        refused(client.request(verb, path, **sent), 503, "data folder", "vanished")
    assert client.get("/healthz").is_success
    assert not (tmp_path / part).exists()

    (tmp_path / "away").rename(tmp_path / part)
    for verb, path, sent in READS + NEEDING_THE_DISK:
        assert client.request(verb, path, **sent).is_success


def test_working_space_that_was_removed_is_made_again(client, tmp_path):
    for part in ("scratch", "locks"):
        shutil.rmtree(tmp_path / "data" / part)

    assert client.get("/readyz").is_success
    assert upload(client, "shops", SHOPS)["version"] == 1


def fail_changes(monkeypatch, folder, number):
    """File modes do not bind root, so the calls that change the folder fail here as they would on such a disk."""

    def guarded(call, changes):
        def guard(path, *arguments, **options):
            if str(path).startswith(str(folder)) and changes(*arguments):
                raise OSError(number, os.strerror(number), str(path))
            return call(path, *arguments, **options)

        return guard

    for name in ("mkdir", "unlink", "rename", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name), lambda *_: True))
    monkeypatch.setattr(os, "open", guarded(os.open, lambda flags, *_: flags & (os.O_WRONLY | os.O_RDWR)))


@pytest.mark.parametrize("number", [errno.EROFS, errno.EACCES, errno.EIO])
def test_a_read_only_data_folder_serves_reads_and_refuses_the_rest(client, tmp_path, monkeypatch, number):
    upload(client, "shops", SHOPS)
    fail_changes(monkeypatch, tmp_path, number)

    for verb, path, sent in NEEDING_THE_DISK:
        refused(answer := client.request(verb, path, **sent), 503, "data folder", os.strerror(number))
        assert str(tmp_path) not in answer.text
    for verb, path, sent in READS:
        assert client.request(verb, path, **sent).is_success


def test_a_server_with_a_full_disk_stays_ready(client, tmp_path, monkeypatch):
    fail_changes(monkeypatch, tmp_path, errno.ENOSPC)

    assert client.get("/readyz").is_success
    refused(client.put("/v1/datasets/shops", json=SHOPS), 507, "no room")
