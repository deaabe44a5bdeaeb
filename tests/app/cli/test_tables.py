import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from nearfar.app.cli.tables import Column, table_lines

CELLS = st.sampled_from([st.text("a東 \x1b", max_size=99), st.floats(), st.lists(st.floats(), max_size=16)])


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.data())
def test_any_table_fits_and_cuts_no_number(data):
    cells = [data.draw(st.lists(kind, min_size=2, max_size=2)) for kind in data.draw(st.lists(CELLS, min_size=1))]
    columns = [Column("h" * 9 * at + str(at), values, essential=at < 4) for at, values in enumerate(cells)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLUMNS", "80")
        lines, left_out = table_lines(
            [one._replace(heading=one.heading[-12:]) if one.essential else one for one in columns]
        )

    assert len(lines) == 3 and max(map(cell_len, lines)) <= 80
    assert "\x1b" not in "".join(lines)
    for column in columns:
        if isinstance(column.values[0], float) and column.heading not in left_out:
            assert f"{column.values[0]:.10g}" in lines[1].split()


@pytest.mark.parametrize(
    "line",
    [
        "ann wide -9,38 10,60 1,1 2,2 3,3 4,4 --member-distances -k 2",
        "reverse-nn wide -9,38 --weight n0",
        "join wide -k 1",
        "best-sites wide --customers wide --rivals wide --weight n1 -k 2",
        "reverse-voronoi wide --extent -180,-80,180,80",
        "datasets",
    ],
)
def test_each_kind_of_answer_fits_80_columns(nearfar, server, line):
    properties = {f"n{at}": 1e15 / 7 for at in range(9)} | {"notes": "word " * 50, "Shop name": "東京" * 30}
    points = [[-122.123456789, -37.123456789], [100.123456789, 38.123456789]]
    wide = {"points": points, "ids": ["a" * 90, "b" * 90], "properties": [properties] * 2, "metric": "haversine"}
    server.http.put("/v1/datasets/wide", content=json.dumps(wide)).raise_for_status()
    lines = nearfar(line).stdout.splitlines()
    assert len(lines) > 1 and max(map(cell_len, lines)) <= 80


def test_names_come_first_and_a_note_lists_what_has_no_room(nearfar, files):
    (files / "long.csv").write_text(f"x,y,notes,more,most,name\n1,2,{'a' * 50},{'b' * 50},{'c' * 50},Ada\n")
    result = nearfar("ann long.csv 0,0")
    assert result.stdout.split()[:7] == ["#", "id", "distance", "point", "name", "notes", "more"]
    assert "No room for 1 column (most)" in result.stderr
    assert "c" * 50 in nearfar("ann long.csv 0,0 --properties most").stdout
    assert "c" * 50 in nearfar("ann long.csv 0,0", COLUMNS="200").stdout
