"""Rank 1 spends long in one line of Python, and every rank some time in NumPy."""

import sys

import numpy
from mpi4py import MPI

import critpath


class Grid:
    def smooth(self, steps):
        total = 0.0
        for step in range(steps): total += step * 0.5  # noqa: E701
        return total


@critpath.region
def shuffle(values):
    return numpy.sort(values)


def exchange():
    MPI.COMM_WORLD.Barrier()


values = numpy.random.default_rng(1).random(600_000)
for _ in range(int(sys.argv[1])):
    with critpath.task("round"):
        Grid().smooth(2_500_000 if MPI.COMM_WORLD.rank == 1 else 1000)
        shuffle(values)
    exchange()
