! As linked.c, from Fortran.
program linked
  use mpi
  implicit none
  integer :: rank, step, received, request, error
  received = 0
  call mpi_init(error)
  call mpi_comm_rank(mpi_comm_world, rank, error)
  do step = 0, 2
    call solve(0.05 * (1 + rank))
    if (rank == 1) call mpi_isend(step, 1, mpi_integer, 0, 0, mpi_comm_world, request, error)
    if (rank == 0) call mpi_irecv(received, 1, mpi_integer, mpi_any_source, 0, mpi_comm_world, request, error)
    call mpi_wait(request, mpi_status_ignore, error)
    call mpi_barrier(mpi_comm_world, error)
  end do
  call mpi_allreduce(mpi_in_place, received, 1, mpi_integer, mpi_sum, mpi_comm_world, error)
  if (rank == 0) print '(i0)', received
  call mpi_finalize(error)
end program

subroutine solve(seconds)
  real :: seconds, start, now
  integer :: turn
  integer, volatile :: sink
  call cpu_time(start)
  now = start
  do while (now < start + seconds)
    do turn = 1, 10000000
      sink = turn
    end do
    call cpu_time(now)
  end do
end subroutine
