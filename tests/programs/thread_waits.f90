! An undeferred task waits for another task, and has an event. Work is sleep.
program thread_waits
  use iso_c_binding
  use omp_lib
  implicit none
  interface
    integer(c_int) function usleep(microseconds) bind(c)
      import :: c_int
      integer(c_int), value :: microseconds
    end function
  end interface
  integer :: x, scale, file
  integer(omp_event_handle_kind) :: event
  real(8) :: worked = 0, factor
  character(32) :: text

  call get_environment_variable("TIME_SCALE", text)
  read (text, *) factor
  scale = nint(factor)
  !$omp parallel
  !$omp single
  !$omp task depend(out: x)
  call work(200)
  !$omp end task
  call work(50)
  !$omp task if(.false.) depend(in: x) detach(event)
  call work(100)
  call omp_fulfill_event(event)
  !$omp end task
  !$omp end single
  !$omp end parallel
  open (newunit=file, file="measurements", position="append")
  write (file, "(a, f0.9)") "work ", worked
contains
  subroutine work(ms)
    integer, intent(in) :: ms
    real(8) :: time
    time = omp_get_wtime()
    if (usleep(1000 * ms * scale) /= 0) stop 1
    time = omp_get_wtime() - time
    !$omp atomic
    worked = worked + time
  end subroutine
end program
