"""A fixed set of timers in a tournament tree, which finds the earliest in logarithmic time."""

import numpy as np

from solvers.native import Ints1, Struct, compiled

NEVER = 2**62


class Timers(Struct):
    """`winners[1]` is the earliest timer, and of several the one with the lowest number."""

    times: Ints1
    winners: Ints1


def new_timers(count: int) -> Timers:
    leaves = 1 << max(1, (count - 1).bit_length())
    winners = np.concatenate([np.zeros(leaves, np.int64), np.arange(leaves)])
    level = leaves // 2
    while level:
        winners[level : 2 * level] = winners[2 * level : 4 * level : 2]
        level //= 2
    return Timers(times=np.full(leaves, NEVER), winners=winners)


@compiled
def set_timer(timers: Timers, timer: int, time: int) -> None:
    times, winners = timers.times, timers.winners
    times[timer] = time
    node = (len(times) + timer) >> 1
    while node > 0:
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node] = left if times[left] <= times[right] else right
        node >>= 1
