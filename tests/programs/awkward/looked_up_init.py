"""Every call is looked up in the library's handle."""
import ctypes
library = ctypes.CDLL("libmpich.so.12", ctypes.RTLD_GLOBAL)
library.MPI_Init(None, None)
library.MPI_Finalize()
