#include "critpath.f90"

program marks
  use critpath
  use mpi
  implicit none
  integer :: error
  character(20) :: padded = "solve"
  call MPI_Init(error)
  call critpath_region_begin(padded)
  call critpath_task_begin("cell")
  call sleep(1)
  call critpath_task_end()
  call critpath_region_end("solve")
  call MPI_Finalize(error)
end program
