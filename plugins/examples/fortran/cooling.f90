! Newton's law of cooling: temperature = ambient + (initial - ambient) exp(-time / tau).
module cooling
  use swarmfit
  implicit none

  ! Names are looked up once, and each call uses these indices.
  integer(c_int) :: initial_index, tau_index, ambient_index, time_index, temperature_index

contains

  integer(c_int) function version() bind(c, name="swarmfit_abi_version")
    version = abi_version
  end function

  ! Module variables, SAVE and COMMON blocks are shared by a whole process. With this answer,
  ! swarmfit gives each worker a process of its own.
  integer(c_int) function thread_safe() bind(c, name="swarmfit_thread_safe")
    thread_safe = 0
  end function

  integer(c_int) function create(setup, instance) bind(c, name="swarmfit_create")
    type(swarmfit_setup) :: setup
    type(c_ptr), intent(out) :: instance
    initial_index = find(setup, kind_parameter, "initial")
    tau_index = find(setup, kind_parameter, "tau")
    ambient_index = find(setup, kind_condition, "ambient")
    time_index = find(setup, kind_column, "time")
    temperature_index = find(setup, kind_output, "temperature")
    instance = c_null_ptr
    create = status_ok
  end function

  integer(c_int) function evaluate(instance, call) bind(c, name="swarmfit_evaluate")
    type(c_ptr), value :: instance
    type(swarmfit_call) :: call
    real(c_double) :: initial, tau, ambient
    real(c_double), pointer :: time(:), temperature(:)
    initial = value_of(call, initial_index)
    tau = value_of(call, tau_index)
    ambient = value_of(call, ambient_index)
    if (tau <= 0) then
      evaluate = fail(call, "tau must be above 0")
      return
    end if

    time => column_of(call, time_index)
    temperature => new_curve(call, temperature_index, size(time))
    call cool(time, initial, ambient, tau, temperature)
    evaluate = status_ok
  end function

  ! The model itself knows nothing of swarmfit.
  subroutine cool(time, initial, ambient, tau, temperature)
    real(c_double), intent(in) :: time(:), initial, ambient, tau
    real(c_double), intent(out) :: temperature(:)
    temperature = ambient + (initial - ambient) * exp(-time / tau)
  end subroutine
end module
