"""Records what the clients asked for, and judges what a rack has after a cut.

An **item** is something that changes as a whole: a range of registers, the last good configuration
or the token. Only one client changes each item. Times are positions in the disk's log.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

Values = Mapping[str, object]

LOST = "lost"
WRONG = "torn or invented"
PARTLY_RESTORED = "partly restored"


@dataclass
class Change:
    """A request that gives new values to some items."""

    values: Values
    sent: int
    # From this position on, no cut may lose the change. It is None if modrack never promised that.
    safe: int | None = None
    is_restore: bool = False


class History:
    def __init__(self) -> None:
        self._changes: dict[str, list[Change]] = defaultdict(list)

    def add(self, change: Change) -> Change:
        for item in change.values:
            self._changes[item].append(change)
        return change

    def judge(self, found: Values, cut: int) -> list[str]:
        """Returns each promise that is broken if a cut at this position leaves `found`."""
        faults = []
        for item, changes in self._changes.items():
            # A change that was sent at the position of the cut has not reached the disk.
            sent = [one for one in changes if one.sent < cut or _is_safe(one, cut)]
            oldest = max(at for at, one in enumerate(sent) if _is_safe(one, cut))
            allowed = [one.values[item] for one in sent[oldest:]]
            if found[item] not in allowed:
                is_older = found[item] in (one.values[item] for one in sent[:oldest])
                kind = LOST if is_older else WRONG
                faults.append(f"{kind}: {item} is {found[item]!r}, and not one of {allowed[-5:]}")
            last = sent[-1]
            if last.is_restore and not _is_safe(last, cut) and found[item] == last.values[item]:
                left = [other for other, value in last.values.items() if found[other] != value]
                if left:
                    faults.append(f"{PARTLY_RESTORED}: {item} has changed, and {left} have not")
        return faults


def _is_safe(change: Change, cut: int) -> bool:
    return change.safe is not None and change.safe <= cut
