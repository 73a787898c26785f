! Marks regions and tasks for critpath's recorder, from Fortran.
!
! Compile this file with your program. Before glibc 2.34, link with -ldl. The subroutines do nothing unless the
! program is being recorded; with libcritpath.a, link with -rdynamic. Marks count between MPI_Init and MPI_Finalize.
!
! SPDX-License-Identifier: MIT OR Apache-2.0
module critpath
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: critpath_region_begin, critpath_region_end, critpath_task_begin, critpath_task_end

  interface
    type(c_funptr) function dlsym(handle, name) bind(c)
      import
      type(c_ptr), value :: handle
      character(kind=c_char), intent(in) :: name(*)
    end function
  end interface

  abstract interface
    subroutine marker(what, name, length) bind(c)
      import
      integer(c_int), value :: what
      character(kind=c_char), intent(in) :: name(*)
      integer(c_size_t), value :: length
    end subroutine
  end interface

  ! Threads that race here all store the same.
  type(c_funptr), volatile :: found = c_null_funptr
  logical, volatile :: is_sought = .false.

contains

  subroutine mark(what, name)
    integer, intent(in) :: what
    character(*), intent(in) :: name
    procedure(marker), pointer :: recorder
    type(c_funptr) :: address
    if (.not. is_sought) then
      found = dlsym(c_null_ptr, "critpath_mark_v1"//c_null_char)
      is_sought = .true.
    end if
    address = found
    if (.not. c_associated(address)) return
    call c_f_procpointer(address, recorder)
    call recorder(int(what, c_int), name, int(len_trim(name), c_size_t))
  end subroutine

  ! A named part of the program, by which reports divide its work. Regions nest.
  subroutine critpath_region_begin(name)
    character(*), intent(in) :: name
    call mark(0, name)
  end subroutine

  subroutine critpath_region_end(name)
    character(*), intent(in) :: name
    call mark(1, name)
  end subroutine

  ! A piece of work that could run on any rank. Predictions use the times of tasks.
  subroutine critpath_task_begin(name)
    character(*), intent(in) :: name
    call mark(2, name)
  end subroutine

  subroutine critpath_task_end()
    call mark(3, "")
  end subroutine
end module
