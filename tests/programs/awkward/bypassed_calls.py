"""MPI_Init is called by name, and a later call is looked up in the library's handle."""
import ctypes
import time

from mpi4py import MPI
library = ctypes.CDLL("libmpi.so.40")
world = ctypes.c_void_p(MPI._handleof(MPI.COMM_WORLD))
if MPI.COMM_WORLD.rank == 0:
    time.sleep(0.3)
library.MPI_Barrier(world)
