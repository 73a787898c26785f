! An uneven loop with a critical section and a lock, in Fortran. It scales and reports its times as timing.h does.
program hybrid
  use omp_lib
  implicit none
  integer :: item, total, file, status
  integer(omp_lock_kind) :: lock
  real(8) :: scale, start, due, overslept(4)
  character(20) :: word
  interface
    integer function usleep(microseconds) bind(c)
      integer, value :: microseconds
    end function
  end interface
  scale = 1
  call get_environment_variable('TIME_SCALE', word, status=status)
  if (status == 0) read (word, *) scale
  total = 0
  start = omp_get_wtime()
  call omp_init_lock(lock)
  !$omp parallel do schedule(static) private(due)
  do item = 1, 4
    due = omp_get_wtime() + 0.1d0 * item * scale
    if (usleep(nint(100000 * item * scale)) /= 0) stop 1
    overslept(item) = omp_get_wtime() - due
    call omp_set_lock(lock)
    !$omp critical
    total = total + item
    !$omp end critical
    call omp_unset_lock(lock)
  end do
  print *, total
  open (newunit=file, file='measurements', status='old', position='append', iostat=status)
  if (status == 0) then
    write (file, '(a, f0.9)') 'run ', omp_get_wtime() - start
    write (file, '(a, f0.9)') 'held_up ', sum(overslept) / 4
  end if
end program
