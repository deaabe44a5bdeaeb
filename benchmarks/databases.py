"""DuckDB and PostGIS as peers. They fetch candidates, which is quicker than planning a 16-term score in SQL."""

import getpass
import os
import shutil
import subprocess
import tempfile
from abc import abstractmethod
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import psycopg
import pyarrow as pa

from benchmarks.recipes import Peer
from benchmarks.regions import as_complex

_IN_BOX = "x BETWEEN $1 AND $3 AND y BETWEEN $2 AND $4"


class Database(Peer):
    @abstractmethod
    def in_rectangle(self, left, bottom, right, top):
        """At least the points in a small rectangle."""

    def near(self, x, y, radius):
        found = self.in_rectangle(x - radius, y - radius, x + radius, y + radius)
        return found.compress(abs(as_complex(found) - complex(x, y)) <= radius, axis=0)

    def in_capsule(self, capsule):
        start, end, radius = capsule
        (left, right), (bottom, top) = sorted((start.real, end.real)), sorted((start.imag, end.imag))
        return self.in_rectangle(left - radius, bottom - radius, right + radius, top + radius)


class DuckDB(Database):
    """Sorted tables in small row groups, so that zone maps skip nearly all of them."""

    first_for_sum, first_for_max, first_for_pair = 128, 768, 64

    def __init__(self, given):
        super().__init__(given)
        # So few rows are read that a second thread costs more than it saves.
        self._connection = duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1})
        x, y = given.points.T
        self._connection.register("given", pa.table({"x": x, "y": y, "radius": given.radii, "rank": np.arange(len(x))}))
        self._connection.register("layers", pa.table(list(given.hull_layers.T), ["x", "y"]))
        self._connection.execute("""
            ATTACH ':memory:' AS peer (ROW_GROUP_SIZE 8192); USE peer;
            CREATE TABLE by_y AS SELECT x, y, radius FROM given ORDER BY y;
            CREATE TABLE by_rank AS SELECT x, y, rank FROM given ORDER BY rank;
            CREATE TABLE hull_layers AS FROM layers""")

    def _fetch(self, statement, *parameters):
        return np.column_stack(list(self._connection.execute(statement, parameters).fetchnumpy().values()))

    def in_rectangle(self, *sides):
        return self._fetch(f"SELECT x, y FROM by_y WHERE {_IN_BOX}", *sides)

    def hull_layers(self):
        return self._fetch("FROM hull_layers")

    def balls_near(self, x, y):
        half = self.widest
        found = self._fetch(f"FROM by_y WHERE {_IN_BOX}", x - half, y - half, x + half, y + half)
        return found[:, :2], found[:, 2]

    def in_strip(self, box):
        return self.in_rectangle(*box.min, *box.max)

    def in_box_below_rank(self, box, rank):
        return self._fetch(f"SELECT x, y FROM by_rank WHERE {_IN_BOX} AND rank < $5", *box.min, *box.max, rank)


class PostGIS(Database):
    """GiST indexes on the points and on their balls' boxes, and covering B-trees on y and on rank.

    Each statement is planned once, and gives its rows as one string of doubles.
    """

    first_for_sum, first_for_max, first_for_pair = 64, 96, 32

    _XY = "string_agg(float8send(x) || float8send(y), '')"

    def __init__(self, connection, given):
        super().__init__(given)
        connection.execute("""
            CREATE EXTENSION postgis;
            CREATE UNLOGGED TABLE given (x float8, y float8, radius float8, rank float8);
            CREATE TABLE hull_layers (x float8, y float8)""")
        _copy(connection, "given", np.column_stack([given.points, given.radii, np.arange(len(given.radii))]))
        _copy(connection, "hull_layers", given.hull_layers)
        connection.execute("""
            CREATE UNLOGGED TABLE points AS SELECT *, ST_Point(x, y) AS spot FROM given ORDER BY spot;
            CREATE INDEX ON points USING gist (spot);
            CREATE INDEX ON points USING gist (ST_Expand(spot, radius));
            CREATE INDEX ON points (y) INCLUDE (x);
            CREATE TABLE by_rank AS SELECT x, y, rank::int FROM given;
            CREATE INDEX ON by_rank (rank) INCLUDE (x, y)""")
        connection.execute("VACUUM ANALYZE")
        connection.execute("SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0")
        self._cursor = psycopg.RawCursor(connection)

    def _fetch(self, statement, *parameters, columns=2):
        (doubles,) = self._cursor.execute(statement, parameters, prepare=True, binary=True).fetchone()
        return np.frombuffer(doubles or b"", ">f8").astype(float).reshape(-1, columns)

    def in_rectangle(self, *sides):
        return self._fetch(f"SELECT {self._XY} FROM points WHERE spot && ST_MakeEnvelope($1, $2, $3, $4)", *sides)

    def hull_layers(self):
        return self._fetch(f"SELECT {self._XY} FROM hull_layers")

    def balls_near(self, x, y):
        statement = """SELECT string_agg(float8send(x) || float8send(y) || float8send(radius), '')
            FROM points WHERE ST_Expand(spot, radius) && ST_Point($1, $2)"""
        found = self._fetch(statement, x, y, columns=3)
        return found[:, :2], found[:, 2]

    def in_strip(self, box):
        return self._fetch(f"SELECT {self._XY} FROM points WHERE {_IN_BOX}", *box.min, *box.max)

    def in_box_below_rank(self, box, rank):
        # With two bounds on the rank, the plan made in advance expects few rows, and uses the index.
        statement = f"SELECT {self._XY} FROM by_rank WHERE {_IN_BOX} AND rank >= 0 AND rank < $5"
        return self._fetch(statement, *box.min, *box.max, rank)


def _copy(connection, table, rows):
    with connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(["float8"] * rows.shape[1])
        for row in rows.tolist():
            copy.write_row(row)


def postgres_folder():
    """Where Debian keeps the programs of a PostgreSQL that has PostGIS, or None."""
    for control in sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control")):
        return Path("/usr/lib/postgresql", control.parents[1].name, "bin")
    return None


@contextmanager
def temporary_postgres():
    """A server of our own, on a Unix socket in a temporary folder."""
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [postgres_folder() / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "--auth=trust")
        tuning = "-c shared_buffers=2GB -c work_mem=256MB -c random_page_cost=1.1 -c jit=off -c fsync=off"
        call("pg_ctl", "-w", "-l", f"{folder}/log", "-o", f"-k {folder} -c listen_addresses= {tuning}", "start")
        try:
            with psycopg.connect(
                host=folder, user=user or getpass.getuser(), dbname="postgres", autocommit=True
            ) as connection:
                yield connection
        finally:
            call("pg_ctl", "-w", "-m", "immediate", "stop")
