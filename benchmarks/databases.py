"""PostGIS and DuckDB, each asked as an expert would ask it. Every query gives distances, best first."""

import getpass
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import psycopg
import pyarrow as pa

from benchmarks.inputs import K


def _terms(members, weights, distance):
    return [f"{weight!r} * {distance(x, y)}" for (x, y), weight in zip(members.tolist(), weights.tolist(), strict=True)]


def _plain_distance(x, y):
    return f"sqrt((x - {x!r}) * (x - {x!r}) + (y - {y!r}) * (y - {y!r}))"


def _score(query, members, weights):
    terms = _terms(members, weights, _plain_distance)
    return f"greatest({', '.join(terms)})" if query == "ann_max" else " + ".join(terms)


def _in_box(box, table=""):
    (left, bottom), (right, top) = box
    return f"{table}x BETWEEN {left!r} AND {right!r} AND {table}y BETWEEN {bottom!r} AND {top!r}"


class Database:
    def column(self, statement):
        return np.array([row[0] for row in self.connection.execute(statement).fetchall()], float)

    def scan(self, query, members, weights, where="true"):
        order = "DESC" if query == "afn" else "ASC"
        score = _score(query, members, weights)
        return self.column(f"SELECT {score} AS score FROM points WHERE {where} ORDER BY score {order} LIMIT {K}")


class DuckDB(Database):
    """Vectorised scans on every core. Rows are clustered in space, so that zone maps skip most of them."""

    def __init__(self, points, radii):
        given = pa.table({"x": points[:, 0], "y": points[:, 1], "radius": radii})  # noqa: F841
        self.connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        self.connection.execute("CREATE TABLE points AS SELECT row_number() OVER () AS id, * FROM given ORDER BY y")
        self.widest = float(radii.max())

    def group(self, query, members, weights):
        return self.scan(query, members, weights)

    def reverse(self, site):
        near, distance = (
            _in_box(((site - self.widest).tolist(), (site + self.widest).tolist())),
            _plain_distance(*site.tolist()),
        )
        return self.column(f"SELECT {distance} AS d FROM points WHERE {near} AND {distance} <= radius ORDER BY d")

    def closest_pair(self, box):
        """Neighbours in x give a first distance. Only points with a radius under it can do better."""
        gap = "sqrt((a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y))"
        return self.column(f"""
            WITH inside AS MATERIALIZED (SELECT * FROM points WHERE {_in_box(box)}),
            seeds AS (SELECT * FROM inside ORDER BY radius LIMIT 128),
            bound AS (SELECT min({gap}) AS d FROM seeds a, seeds b WHERE a.id < b.id),
            able AS (SELECT inside.* FROM inside, bound WHERE radius <= d * (1 + 1e-9))
            SELECT min({gap}) FROM able a, able b WHERE a.id < b.id""")


class PostGIS(Database):
    """GiST indexes on the points and on their balls' boxes, and a B-tree on the radii."""

    def __init__(self, connection, points, radii):
        self.connection = connection
        connection.execute("CREATE EXTENSION postgis; CREATE TABLE given (x float8, y float8, radius float8)")
        with connection.cursor().copy("COPY given FROM STDIN") as copy:
            for row in np.column_stack([points, radii]).tolist():
                copy.write_row(row)
        connection.execute("""
            CREATE TABLE points AS SELECT row_number() OVER () AS id, *, ST_Point(x, y) AS spot
                FROM given ORDER BY spot;
            CREATE INDEX ON points USING gist (spot);
            CREATE INDEX ON points USING gist (ST_Expand(spot, radius));
            CREATE INDEX ON points (radius)""")
        connection.execute("VACUUM ANALYZE points")

    def group(self, query, members, weights):
        """Points near the centroid give a score to beat, and so a box that must hold every better point."""
        if query == "afn":
            return self.scan(query, members, weights)
        x, y = (centroid := weights @ members / weights.sum()).tolist()
        seeds = f"(SELECT * FROM points ORDER BY spot <-> ST_Point({x!r}, {y!r}) LIMIT {K}) AS seeds"
        (bound,) = self.column(f"SELECT max({_score(query, members, weights)}) FROM {seeds}")
        if query == "ann":
            low, high = centroid - bound / weights.sum(), centroid + bound / weights.sum()
        else:
            reach = (bound / weights)[:, None]
            low, high = (members - reach).max(axis=0), (members + reach).min(axis=0)
        return self.scan(query, members, weights, f"spot && {_envelope((low.tolist(), high.tolist()))}")

    def reverse(self, site):
        x, y = site.tolist()
        holds = f"ST_Expand(spot, radius) && ST_Point({x!r}, {y!r}) AND {_plain_distance(x, y)} <= radius"
        return self.column(f"SELECT {_plain_distance(x, y)} AS d FROM points WHERE {holds} ORDER BY d")

    def closest_pair(self, box):
        """As for DuckDB, with the indexes finding the points."""
        inside = f"spot && {_envelope(box)} AND {_in_box(box)}"
        closest = "SELECT min(a.spot <-> b.spot) FROM chosen a, chosen b WHERE a.id < b.id"
        (bound,) = self.column(
            f"WITH chosen AS (SELECT * FROM points WHERE {inside} ORDER BY radius LIMIT 32) {closest}"
        )
        able = f"{inside} AND radius <= {float(bound) * (1 + 1e-9)!r}"
        return self.column(f"WITH chosen AS (SELECT * FROM points WHERE {able}) {closest}")


def _envelope(box):
    return "ST_MakeEnvelope({!r}, {!r}, {!r}, {!r})".format(*box[0], *box[1])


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
