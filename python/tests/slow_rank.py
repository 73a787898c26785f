"""Rank 1 spends long in one line of Python, and every rank some time in NumPy. Both go by CPU time, as samples do."""

import sys
import time

import numpy
from mpi4py import MPI

import critpath


class Grid:
    def smooth(self, steps):
        total = 0.0
        for step in range(steps): total += step * 0.5  # noqa: E701
        return total


def for_cpu_time(seconds):
    """Reads the CPU clock seldom, for the reason that tests/programs/timing.h gives."""
    end = time.thread_time() + seconds
    while (left := end - time.thread_time()) > 0:
        earliest_end = time.monotonic() + left
        while time.monotonic() < earliest_end:
            yield


@critpath.region
def shuffle(values):
    for _ in for_cpu_time(0.02):
        numpy.sort(values)


def exchange():
    MPI.COMM_WORLD.Barrier()


values = numpy.random.default_rng(1).random(600_000)
for _ in range(int(sys.argv[1])):
    with critpath.task("round"):
        for _ in for_cpu_time(0.2 if MPI.COMM_WORLD.rank == 1 else 0):
            Grid().smooth(100_000)
        shuffle(values)
    exchange()
