! The same as planted.c.
#define COMPUTE(name, ms) call start(name, ms); do while (is_due()); do i = 1, 20000; sink = sink * 0.5 + i; end do; end do
module planted
  use iso_c_binding
  implicit none
  real(8), volatile :: sink = 0
  real(8) :: due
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
  real(8) function cpu_ms()
    integer(c_long) :: now(2)
    call clock_gettime(3, now)
    cpu_ms = now(1) * 1d3 + now(2) / 1d6
  end function

  subroutine start(name, ms)
    character(*) :: name
    integer :: ms
    due = cpu_ms() + merge(ms / 2d0, ms * 1d0, name == faster)
  end subroutine

  logical function is_due()
    is_due = cpu_ms() < due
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
  integer :: rank, error, steps, step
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
    call MPI_Barrier(MPI_COMM_WORLD, error)
  end do
  call MPI_Finalize(error)
end program
