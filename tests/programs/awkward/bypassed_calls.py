"""MPI_Init is called by name, and a later call is looked up in the library's handle."""
import ctypes
import os
import time
from pathlib import Path

from mpi4py import MPI


def cpu_ticks(process):
    fields = Path(f"/proc/{process}/stat").read_text().split()
    return int(fields[13]) + int(fields[14])


barrier = ctypes.CDLL("libmpi.so.40").MPI_Barrier
world = ctypes.c_void_p(MPI._handleof(MPI.COMM_WORLD))
if MPI.COMM_WORLD.rank == 0:
    other = MPI.COMM_WORLD.recv(source=1)
    # Once it has used this much more of its processor, it spins in the barrier.
    spun = cpu_ticks(other) + 3
    while cpu_ticks(other) < spun:
        time.sleep(0.001)
    time.sleep(0.3)
else:
    MPI.COMM_WORLD.send(os.getpid(), dest=0)
barrier(world)
