! The same as planted.c.
#define COMPUTE(name, ms) call start(name, ms); do while (is_due()); do i = 1, 20000; sink = sink * 0.5 + i; end do; end do
module planted
  use iso_c_binding
  implicit none
  real(8), volatile :: sink = 0
  real(8) :: due, earliest_end
  integer(c_int), parameter :: wall_clock = 1, cpu_clock = 3
  character(20) :: faster = ''
  interface
    subroutine usleep(micros) bind(c)
      import
      integer(c_int), value :: micros
    end subroutine
    subroutine clock_gettime(clock, time) bind(c)
      import
      integer(c_int), value :: clock
      integer(c_long) :: time(2)
    end subroutine
  end interface
contains
  real(8) function ms_on(clock)
    integer(c_int) :: clock
    integer(c_long) :: now(2)
    call clock_gettime(clock, now)
    ms_on = now(1) * 1d3 + now(2) / 1d6
  end function

  subroutine start(name, ms)
    character(*) :: name
    integer :: ms
    due = ms_on(cpu_clock) + merge(ms / 2d0, ms * 1d0, name == faster)
    earliest_end = 0
  end subroutine

  ! As is_left in timing.h.
  logical function is_due()
    real(8) :: left
    is_due = .true.
    if (ms_on(wall_clock) < earliest_end) return
    left = due - ms_on(cpu_clock)
    earliest_end = ms_on(wall_clock) + left
    is_due = left > 0
  end function

  subroutine relax()
    integer :: i
    COMPUTE('relax', 30)
  end subroutine

  subroutine limit()
    integer :: i
    COMPUTE('limit', 20)
  end subroutine

  subroutine decoy()
    integer :: i
    COMPUTE('decoy', 35)
  end subroutine

  subroutine solve()
    call relax()
    call limit()
    sink = 0
  end subroutine
end module

program main
  use mpi
  use planted
  implicit none
  integer :: rank, error, steps, step, request
  character(20) :: word
  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  call get_command_argument(1, word)
  call get_command_argument(2, faster)
  read (word, *) steps
  do step = 1, steps
    if (rank == 0) then
      call solve()
      call usleep(15000)
    else
      call decoy()
    end if
#ifdef IN_ORDER
    do while (rank == 0)
      if (unlink('entered') == 0) exit
      call usleep(1000)
    end do
    call MPI_Ibarrier(MPI_COMM_WORLD, request, error)
    if (rank == 1) call symlnk('.', 'entered')
    call MPI_Wait(request, MPI_STATUS_IGNORE, error)
#else
    call MPI_Barrier(MPI_COMM_WORLD, error)
#endif
  end do
  call MPI_Finalize(error)
end program
