! An uneven loop with a critical section and a lock, in Fortran.
program hybrid
  use omp_lib
  implicit none
  integer :: item, total
  integer(omp_lock_kind) :: lock
  interface
    integer function usleep(microseconds) bind(c)
      integer, value :: microseconds
    end function
  end interface
  total = 0
  call omp_init_lock(lock)
  !$omp parallel do schedule(static)
  do item = 1, 4
    if (usleep(100000 * item) /= 0) stop 1
    call omp_set_lock(lock)
    !$omp critical
    total = total + item
    !$omp end critical
    call omp_unset_lock(lock)
  end do
  print *, total
end program
