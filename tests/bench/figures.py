"""The figures that follow from the writes that a client saw acknowledged."""

import itertools


def longest_gap(writes, since):
    """The start and the end of the longest time without an acknowledgement, among those that end after `since`."""
    gaps = itertools.pairwise(sorted(write.ended for write in writes))
    return max((gap for gap in gaps if gap[1] > since), key=lambda gap: gap[1] - gap[0])


def overlap_s(writes):
    """For how long a replaced primary acknowledged writes that were begun after its successor's first."""
    newest = max(write.timeline for write in writes)
    succeeded = min(write.ended for write in writes if write.timeline == newest)
    return max((write.ended - succeeded for write in writes if write.timeline < newest and write.began > succeeded),
               default=0)


def split_by_step(gap, steps):
    """Shares the gap out among steps, each given as a name and a start. The time before the first is `noticing`."""
    start, end = gap
    names = ["noticing", *(name for name, _ in steps)]
    bounds = [start, *(min(max(began, start), end) for _, began in steps), end]
    shares = dict.fromkeys(names, 0)
    for name, (began, ended) in zip(names, itertools.pairwise(bounds)):
        shares[name] += ended - began
    return shares
