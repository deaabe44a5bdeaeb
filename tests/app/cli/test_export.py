import csv

import httpx

from tests.app.cli.support import CITIES, answer, failed


def rows(text):
    return sorted(map(sorted, map(dict.items, csv.DictReader(text.splitlines()))))


def test_parquet_uploads_as_the_same_dataset(nearfar, files):
    assert nearfar("export cities out.parquet").stderr == "Wrote out.parquet.\n"
    assert nearfar("export cities").stdout_bytes == (files / "out.parquet").read_bytes()
    line = "0,0 -k 9 --json"
    assert answer(nearfar(f"ann out.parquet {line}"))["results"] == answer(nearfar(f"ann cities {line}"))["results"]


def test_a_file_is_converted(nearfar, files):
    nearfar("export cities.csv out.CSV")
    assert rows((files / "out.CSV").read_text()) == rows(CITIES.replace("atl,Atlantis,,,,\n", ""))


def test_csv_comes_whole_under_a_low_page_limit(nearfar, server):
    """The server gives 10,000 points a page."""
    text = '"two\nlines",x,id\n' + "".join(f"t{x},{x}.5,p{x}\n" for x in range(25_000))
    server.http.put("/v1/datasets/line/file?columns=x", content=text).raise_for_status()
    assert rows(nearfar("export line --csv").stdout) == rows(text)


def test_a_failed_export_leaves_the_old_file(nearfar, files, server, monkeypatch):
    (files / "old.csv").write_text("kept")
    server.http.put("/v1/datasets/moving/file", content=CITIES).raise_for_status()
    stream = httpx.Client.stream

    def write_before_each_page(client, method, path, **request):
        if path.endswith("/points"):
            server.http.put("/v1/datasets/moving/file", content=CITIES)
        return stream(client, method, path, **request)

    monkeypatch.setattr(httpx.Client, "stream", write_before_each_page)
    failed(nearfar("export moving old.csv"), 1, "changed during the export")
    failed(nearfar("export absent old.csv"), 1, "no dataset")
    failed(nearfar("export cities nowhere/new.csv"), 2, "could not be written")
    failed(nearfar("export cities new.xlsx"), 2, ".parquet or .csv")
    assert (files / "old.csv").read_text() == "kept"
    assert sorted(path.name for path in files.iterdir()) == ["cities.csv", "old.csv", "rivals.csv"]
