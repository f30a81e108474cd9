"""When two images are of one exposure. Every command decides that here."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

from gcicorr.instrument.observation import Observation

T = TypeVar("T")

_SAME_START = 1.0
"""In seconds. A date in whole seconds, or an MJD with five decimals, is this coarse."""

_SAME_LENGTH = 0.01
"""The relative difference up to which two exposures have one length."""


def is_same_exposure(first: Observation, second: Observation) -> bool:
    """Say whether two images are of one exposure, even if its clock was corrected between them.

    They are if one camera and filter began both in the same second. A camera cannot take two exposures at
    once, so they also are if they have one length and one kind of pointing, and overlap by half or more.
    That covers leap seconds, TT taken for UTC, and the middle of the exposure taken for its start.
    """
    if (first.channel, first.filter) != (second.channel, second.filter):
        return False
    apart = abs((first.start - second.start).total_seconds())
    shorter, longer = sorted((first.exposure, second.exposure))
    alike = first.nadir == second.nadir and longer <= shorter * (1 + _SAME_LENGTH)
    return apart < _SAME_START or (alike and apart <= shorter / 2)


def group_by_exposure(items: Iterable[T], observation_of: Callable[[T], Observation]) -> list[list[T]]:
    """Return the items of each exposure, in time order. Each group is compared with its earliest member."""
    groups: list[list[T]] = []
    latest: dict[str, list[T]] = {}
    for item in sorted(items, key=observation_of):
        observation = observation_of(item)
        group = latest.get(observation.configuration)
        if group is None or not is_same_exposure(observation_of(group[0]), observation):
            groups.append(group := [])
            latest[observation.configuration] = group
        group.append(item)
    return groups


class ExposureSet:
    """Many exposures, among which those of another image are found quickly."""

    def __init__(self, observations: Iterable[Observation]) -> None:
        self._sorted: dict[str, list[Observation]] = defaultdict(list)
        for observation in sorted(observations):
            self._sorted[observation.configuration].append(observation)

    def matching(self, observation: Observation) -> list[Observation]:
        """Return the members that are the same exposure as this one."""
        members = self._sorted.get(observation.configuration, [])
        reach, start = observation.exposure / 2 + _SAME_START, observation.start.timestamp()
        first, last = (
            bisect_left(members, start + side * reach, key=lambda member: member.start.timestamp())
            for side in (-1, 1)
        )
        return [member for member in members[first:last] if is_same_exposure(member, observation)]
