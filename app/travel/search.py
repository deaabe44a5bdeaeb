"""The exact k best points by travel time, from as few of the router's trips as a bound allows.

No trip beats the top speed in a straight line, and every aggregate grows with each of its terms. So a point's
straight-line score over that speed is a lower bound on its score in seconds. Candidates are timed in rounds, in order
of that bound, until none is left that could beat the k-th best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import InvalidInputError, RouterError
from nearfar.app.messages import counted
from nearfar.app.travel.osrm import Floats
from nearfar.app.travel.router import Router
from nearfar.engine import Budget, Hits, checked_points

WALKING_SPEED = 1.4  # m/s, to and from the road
MAX_METRES_TO_ROAD = 5000
# A router's time grows with the trips, and with the places at either end. Each limit is in the order of ten seconds.
MAX_TRIPS = 1_000_000
MAX_PLACES = 50_000

# OSRM rounds positions and times, so a very short trip can seem to take no time. Any trip may beat the bound by this.
_ROUNDING_SECONDS = 1.0
_FIRST_ROUND = 32
_LATER_ROUND = 512

# The k best points in a straight line that score at most so many metres, with their distances to each member.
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
    points: Floats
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
        limit = min(MAX_PLACES, MAX_TRIPS // size)
        # Early rounds tighten the bound fast. Only after this many candidates does it tell how many are needed.
        trial = max(k, limit // 10)
        margin = self.ranking.largest_change(_ROUNDING_SECONDS)
        timed = rows = np.empty(0, np.int64)
        scores, times = np.empty(0), np.empty((0, size))
        step = min(max(2 * k, _FIRST_ROUND), trial)
        while True:
            to_beat = float(scores[-1]) if len(rows) == k else greatest
            wanted = min(len(timed) + step, limit + 1) if len(timed) < trial else limit + 1
            found = self.candidates(wanted, (to_beat + margin) * self.router.top_speed / 3.6)
            # Among ties, a longer list need not begin with the shorter one.
            new = np.flatnonzero(~np.isin(found.rows, timed))
            if not len(new):
                break
            if len(timed) + len(new) > limit:
                raise self._too_many_trips(limit)
            new = new[:step]
            assert found.member_distances is not None
            new_times = self._times(self.points[found.rows[new]])
            self._check_top_speed(new_times, found.member_distances[new])
            timed, rows = np.append(timed, found.rows[new]), np.append(rows, found.rows[new])
            scores, times = np.append(scores, self.ranking.scores(new_times)), np.vstack([times, new_times])
            order = np.lexsort((rows, scores))
            kept = order[(np.isfinite(scores) & (scores >= least) & (scores <= greatest))[order]][:k]
            rows, scores, times = rows[kept], scores[kept], times[kept]
            step = max(len(timed), _LATER_ROUND)
            if len(timed) < trial:
                step = min(step, trial - len(timed))
        if not len(timed):
            # A misplaced member is a likely reason for having no candidates, and only the router can tell.
            self._times(self._sources()[:1])
        return Hits(rows, scores, times, "travel", found.method, max(len(timed), 1) * size)

    def _sources(self) -> Floats:
        """With longitudes wrapped. The engine has checked the members by now."""
        return checked_points(self.members, "haversine")

    def _times(self, places: Floats) -> Floats:
        """Seconds from door to door, with a row for each place and a column for each member."""
        durations, starts, ends = self.router.table(self._sources(), places, self.budget)
        if len(far := np.flatnonzero(starts > MAX_METRES_TO_ROAD)):
            raise InvalidInputError(
                f"{self.member_name(int(far[0]))} is {starts[far[0]] / 1000:,.1f} km from the nearest road for "
                f"`{self.router.mode}`, and may be at most {MAX_METRES_TO_ROAD // 1000} km from one. "
                "Check that longitude comes first, and that the router's map covers it."
            )
        return durations.T + (starts + ends[:, None]) / WALKING_SPEED

    def _check_top_speed(self, times: Floats, metres: Floats) -> None:
        speeds = 3.6 * metres / (times + _ROUNDING_SECONDS)
        if (fastest := speeds.max()) > self.router.top_speed:
            raise RouterError(
                f"The router for `{self.router.mode}` gave a trip of {np.ceil(fastest):,.0f} km/h in a straight line, "
                f"above the top speed of {self.router.top_speed:g}, so the search could miss a better point. "
                "Raise that speed in NEARFAR_TOP_SPEEDS."
            )

    def _too_many_trips(self, limit: int) -> InvalidInputError:
        size = len(self.members)
        return InvalidInputError(
            f"travel: this query could need more than {limit * size:,} trips by `{self.router.mode}`, from "
            f"{counted(size, 'member')} to over {counted(limit, 'point')}. Narrow it with `max_distance`, `circles`, "
            "`within`, `polygon` or `where`, or ask with fewer members or a smaller `k`."
        )
