"""The exact k best points by travel time, from as few of the router's trips as a bound allows.

No trip beats the top speed in a straight line, and every aggregate grows with each of its terms. So a point's
straight-line score over that speed is a lower bound on its score in seconds. Candidates are timed in rounds, in order
of that bound, until none is left that could beat the k-th best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import InvalidInputError, RouterError
from nearfar.app.messages import counted
from nearfar.app.table import Rows
from nearfar.app.travel.osrm import Floats
from nearfar.app.travel.router import Router
from nearfar.engine import Budget, Hits, checked_points

WALKING_SPEED = 1.4  # m/s, to and from the road
MAX_METRES_TO_ROAD = 5000
# For one query. A router's work grows with the trips, and with the places at either end, which are the members and the
# points. Either limit keeps it busy for about ten seconds.
MAX_TRIPS = 1_000_000
MAX_PLACES = 50_000

# OSRM rounds positions and times, so a very short trip can seem to take no time. Any trip may beat the bound by this.
_ROUNDING_SECONDS = 1.0
_KMH_PER_MPS = 3.6  # 1 m/s in km/h
# The fewest points in a round. A small first round often settles a query whose points are far apart.
_FIRST_ROUND = 32
_LATER_ROUND = 512

# candidates(k, metres): the k best points in a straight line that score at most `metres`, with `member_distances`.
Candidates = Callable[[int, float], Hits]


class Ranking(NamedTuple):
    weights: Floats
    aggregate: str
    quorum: int | None

    def scores(self, times: Floats) -> Floats:
        """One for each row of members' times. It is infinite if a member who counts has no route."""
        terms = times * self.weights
        if self.quorum is not None:
            terms = np.sort(terms, axis=1)[:, : self.quorum]
        scores: Floats = getattr(terms, self.aggregate)(axis=1)
        return scores

    def largest_change(self, seconds: float) -> float:
        """The most by which a score can change if each trip does by `seconds`."""
        heaviest = np.sort(self.weights)[::-1][: self.quorum if self.aggregate == "sum" else 1]
        return seconds * float(sum(heaviest.tolist()))


@dataclass(frozen=True)
class TravelSearch:
    router: Router
    points_at: Callable[[Rows], Floats]
    candidates: Candidates
    members: Floats | list[list[float]]
    member_name: Callable[[int], str]
    ranking: Ranking
    budget: Budget

    def best(self, k: int, least: float = -inf, greatest: float = inf) -> Hits:
        """The k best of the points that score from `least` to `greatest` seconds."""
        size = len(self.members)
        if size > MAX_PLACES:
            raise InvalidInputError(f"travel: a group may have {MAX_PLACES:,} members, and this one has {size:,}.")
        max_points = min(MAX_PLACES, MAX_TRIPS // size)
        # The first rounds lower the k-th best score fast, and some of their points may have no route. So only after
        # this many points are the remaining candidates counted, to refuse a query that has too many.
        count_after = k + max_points // 10
        margin = self.ranking.largest_change(_ROUNDING_SECONDS)
        timed_rows = np.empty(0, np.int64)
        rows, scores, times = np.empty(0, np.int64), np.empty(0), np.empty((0, size))  # The k best so far.
        while True:
            timed = len(timed_rows)
            round_size = max(timed, _LATER_ROUND) if timed else max(2 * k, _FIRST_ROUND)
            wanted = max_points + 1
            if timed < count_after:
                round_size = min(round_size, count_after - timed)
                wanted = min(wanted, timed + round_size)
            to_beat = float(scores[-1]) if len(rows) == k else greatest
            found = self.candidates(wanted, (to_beat + margin) * self.router.top_speed / _KMH_PER_MPS)
            # Among ties, a longer list need not begin with the shorter one.
            new = np.flatnonzero(~np.isin(found.rows, timed_rows))
            if not len(new):
                break
            if timed + len(new) > max_points:
                raise self._too_many_trips(max_points)
            new = new[:round_size]
            assert found.member_distances is not None
            new_times = self._times(self.points_at(found.rows[new]))
            self._check_top_speed(new_times, found.member_distances[new])
            timed_rows, rows = np.append(timed_rows, found.rows[new]), np.append(rows, found.rows[new])
            scores, times = np.append(scores, self.ranking.scores(new_times)), np.vstack([times, new_times])
            passing = np.flatnonzero(np.isfinite(scores) & (scores >= least) & (scores <= greatest))
            kept = passing[np.lexsort((rows[passing], scores[passing]))[:k]]
            rows, scores, times = rows[kept], scores[kept], times[kept]
        if not timed:
            # A member far from any road is a likely reason for having no candidates. One trip from each shows that.
            self._times(self._sources[:1])
        return Hits(rows, scores, times, "travel", found.method, max(timed, 1) * size)

    @cached_property
    def _sources(self) -> Floats:
        """The members, with longitudes wrapped. Used after the engine's first search, whose errors name `group`."""
        return checked_points(self.members, "haversine")

    def _times(self, places: Floats) -> Floats:
        """Seconds from door to door, with a row for each place and a column for each member."""
        durations, members_to_road, places_to_road = self.router.table(self._sources, places, self.budget)
        if len(far := np.flatnonzero(members_to_road > MAX_METRES_TO_ROAD)):
            raise InvalidInputError(
                f"{self.member_name(int(far[0]))} is {members_to_road[far[0]] / 1000:,.1f} km from the nearest road "
                f"for `{self.router.mode}`, and may be at most {MAX_METRES_TO_ROAD // 1000} km from one. "
                "Check that longitude comes first, and that the router's map covers it."
            )
        return durations.T + (members_to_road + places_to_road[:, None]) / WALKING_SPEED

    def _check_top_speed(self, times: Floats, metres: Floats) -> None:
        speeds = _KMH_PER_MPS * metres / (times + _ROUNDING_SECONDS)
        if (fastest := speeds.max()) > self.router.top_speed:
            raise RouterError(
                f"The router for `{self.router.mode}` gave a trip of {np.ceil(fastest):,.0f} km/h in a straight line, "
                f"above the top speed of {self.router.top_speed:g}, so the search could miss a better point. "
                "Raise that speed in NEARFAR_TOP_SPEEDS."
            )

    def _too_many_trips(self, max_points: int) -> InvalidInputError:
        return InvalidInputError(
            f"travel: this query could need the trips by `{self.router.mode}` from "
            f"{counted(len(self.members), 'member')} to over {counted(max_points, 'point')}, and the limits are "
            f"{MAX_TRIPS:,} trips and {MAX_PLACES:,} points. Narrow it with `max_distance`, `circles`, `within`, "
            "`polygon` or `where`, or ask with fewer members or a smaller `k`."
        )
