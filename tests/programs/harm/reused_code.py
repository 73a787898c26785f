"""CPython gives a freed code object's address to the next, and so those of its name and its file."""

import ctypes
import gc
import time

STAGE = """def {name}():
    end = time.process_time() + {seconds}
    while time.process_time() < end:
        for turn in range(20000): turn * turn
    mpi.MPI_Barrier(WORLD)
{name}()
"""

mpi = ctypes.CDLL("libmpich.so.12", ctypes.RTLD_GLOBAL)
mpi.MPI_Init(None, None)
for name, seconds in (("light", 0.1), ("heavy", 0.9)):
    exec(compile(STAGE.format(name=name, seconds=seconds), name + ".py", "exec"), {"time": time, "mpi": mpi, "WORLD": 0x44000000})
    gc.collect()
mpi.MPI_Finalize()
