! swarmfit.h for Fortran 2008. The header documents each field. MIT OR Apache-2.0.
!
! Indices count from 0, as in C: keep them, and hand them back to the procedures here.
module swarmfit
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: abi_version = 1
  integer(c_int), parameter :: status_ok = 0, status_failed = 1, status_mismatch = 2
  integer(c_int), parameter :: kind_parameter = 0, kind_condition = 1, kind_column = 2, kind_output = 3

  type, bind(c) :: swarmfit_setup
    integer(c_size_t) :: size
    type(c_ptr) :: host
    integer(c_size_t) :: parameter_count, experiment_count
    type(c_funptr) :: find, parameter_name, option, text_option, fail
  end type

  type, bind(c) :: swarmfit_call
    integer(c_size_t) :: size
    type(c_ptr) :: host
    integer(c_size_t) :: experiment, rows, value_count, column_count
    type(c_ptr) :: values, columns
    type(c_funptr) :: number, curve, fail
    ! Earlier releases lack these. `wants` and `new_derivative` check for that.
    integer(c_size_t) :: wanted_count
    type(c_ptr) :: wanted
    type(c_funptr) :: derivative
  end type

  ! Says why there is no instance or no result, and returns status_failed.
  interface fail
    module procedure fail_setup, fail_call
  end interface

  abstract interface
    integer(c_int) function find_function(setup, kind, name, required, choices) bind(c)
      import
      type(swarmfit_setup) :: setup
      integer(c_int), value :: kind, required
      character(kind=c_char) :: name(*)
      type(c_ptr), value :: choices
    end function

    real(c_double) function option_function(setup, name, fallback) bind(c)
      import
      type(swarmfit_setup) :: setup
      character(kind=c_char) :: name(*)
      real(c_double), value :: fallback
    end function

    type(c_ptr) function text_function(setup, name, fallback) bind(c)
      import
      type(swarmfit_setup) :: setup
      character(kind=c_char) :: name(*)
      type(c_ptr), value :: fallback
    end function

    integer(c_int) function fail_function(owner, message) bind(c)
      import
      type(c_ptr), value :: owner
      character(kind=c_char) :: message(*)
    end function

    subroutine number_function(call, output, number) bind(c)
      import
      type(swarmfit_call) :: call
      integer(c_int), value :: output
      real(c_double), value :: number
    end subroutine

    type(c_ptr) function curve_function(call, output, length) bind(c)
      import
      type(swarmfit_call) :: call
      integer(c_int), value :: output
      integer(c_size_t), value :: length
    end function

    type(c_ptr) function derivative_function(call, output, parameter, length) bind(c)
      import
      type(swarmfit_call) :: call
      integer(c_int), value :: output, parameter
      integer(c_size_t), value :: length
    end function
  end interface

contains

  ! The index of a name. It is required unless `required` is false; then -1 means that it is missing.
  ! For text, `choices` lists the known words, as in "laminar,turbulent".
  integer(c_int) function find(setup, kind, name, required, choices)
    type(swarmfit_setup) :: setup
    integer(c_int), intent(in) :: kind
    character(*), intent(in) :: name
    logical, intent(in), optional :: required
    character(*), intent(in), optional :: choices
    procedure(find_function), pointer :: host
    character(:, kind=c_char), allocatable, target :: words
    integer(c_int) :: is_required
    type(c_ptr) :: list
    is_required = 1
    if (present(required)) is_required = merge(1, 0, required)
    list = c_null_ptr
    if (present(choices)) then
      words = trim(choices)//c_null_char
      list = c_loc(words)
    end if
    call c_f_procpointer(setup%find, host)
    find = host(setup, kind, trim(name)//c_null_char, is_required, list)
  end function

  real(c_double) function option(setup, name, fallback)
    type(swarmfit_setup) :: setup
    character(*), intent(in) :: name
    real(c_double), intent(in) :: fallback
    procedure(option_function), pointer :: host
    call c_f_procpointer(setup%option, host)
    option = host(setup, trim(name)//c_null_char, fallback)
  end function

  function text_option(setup, name, fallback) result(text)
    type(swarmfit_setup) :: setup
    character(*), intent(in) :: name, fallback
    character(:), allocatable :: text
    procedure(text_function), pointer :: host
    character(kind=c_char), pointer :: letters(:)
    type(c_ptr) :: found
    call c_f_procpointer(setup%text_option, host)
    found = host(setup, trim(name)//c_null_char, c_null_ptr)
    text = fallback
    if (.not. c_associated(found)) return
    call c_f_pointer(found, letters, [huge(0)])
    text = ""
    do while (letters(len(text) + 1) /= c_null_char)
      text = text//letters(len(text) + 1)
    end do
  end function

  ! A parameter or a condition.
  real(c_double) function value_of(call, index)
    type(swarmfit_call), intent(in) :: call
    integer(c_int), intent(in) :: index
    real(c_double), pointer :: values(:)
    call c_f_pointer(call%values, values, [call%value_count])
    value_of = values(index + 1)
  end function

  ! A column, to be read only. It is not associated if it is optional and this experiment has none.
  function column_of(call, index) result(column)
    type(swarmfit_call), intent(in) :: call
    integer(c_int), intent(in) :: index
    real(c_double), pointer :: column(:)
    type(c_ptr), pointer :: columns(:)
    call c_f_pointer(call%columns, columns, [call%column_count])
    nullify (column)
    if (c_associated(columns(index + 1))) call c_f_pointer(columns(index + 1), column, [call%rows])
  end function

  subroutine set_number(call, output, number)
    type(swarmfit_call) :: call
    integer(c_int), intent(in) :: output
    real(c_double), intent(in) :: number
    procedure(number_function), pointer :: host
    call c_f_procpointer(call%number, host)
    call host(call, output, number)
  end subroutine

  ! A buffer to fill with a curve. It is not associated if swarmfit has refused it.
  function new_curve(call, output, length) result(curve)
    type(swarmfit_call) :: call
    integer(c_int), intent(in) :: output
    integer, intent(in) :: length
    real(c_double), pointer :: curve(:)
    procedure(curve_function), pointer :: host
    type(c_ptr) :: buffer
    call c_f_procpointer(call%curve, host)
    buffer = host(call, output, int(length, c_size_t))
    nullify (curve)
    if (c_associated(buffer)) call c_f_pointer(buffer, curve, [length])
  end function

  ! True if this call wants derivatives by this parameter.
  logical function wants(call, parameter)
    type(swarmfit_call), intent(in) :: call
    integer(c_int), intent(in) :: parameter
    integer(c_int), pointer :: wanted(:)
    wants = .false.
    if (call%size < c_sizeof(call)) return
    if (call%wanted_count == 0) return
    call c_f_pointer(call%wanted, wanted, [call%wanted_count])
    wants = any(wanted == parameter)
  end function

  ! A buffer to fill with the derivative of an output that has been returned, and has this length.
  ! It is not associated if that derivative is not wanted, or if swarmfit has refused it.
  function new_derivative(call, output, parameter, length) result(slopes)
    type(swarmfit_call) :: call
    integer(c_int), intent(in) :: output, parameter
    integer, intent(in) :: length
    real(c_double), pointer :: slopes(:)
    procedure(derivative_function), pointer :: host
    type(c_ptr) :: buffer
    nullify (slopes)
    if (.not. wants(call, parameter)) return
    call c_f_procpointer(call%derivative, host)
    buffer = host(call, output, parameter, int(length, c_size_t))
    if (c_associated(buffer)) call c_f_pointer(buffer, slopes, [length])
  end function

  integer(c_int) function fail_setup(setup, message)
    type(swarmfit_setup), target :: setup
    character(*), intent(in) :: message
    procedure(fail_function), pointer :: host
    call c_f_procpointer(setup%fail, host)
    fail_setup = host(c_loc(setup), trim(message)//c_null_char)
  end function

  integer(c_int) function fail_call(call, message)
    type(swarmfit_call), target :: call
    character(*), intent(in) :: message
    procedure(fail_function), pointer :: host
    call c_f_procpointer(call%fail, host)
    fail_call = host(c_loc(call), trim(message)//c_null_char)
  end function
end module
