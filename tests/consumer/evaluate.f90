! Prints the success probability of a design with two features. Usage: evaluate PROBLEM
program evaluate
  use, intrinsic :: iso_c_binding
  implicit none

  interface
    type(c_ptr) function dsml_context_create() bind(c)
      import
    end function
    integer(c_int) function dsml_problem_load(context, path, problem) bind(c)
      import
      type(c_ptr), value :: context
      character(kind=c_char), intent(in) :: path(*)
      type(c_ptr), intent(out) :: problem
    end function
    integer(c_int) function dsml_evaluate(context, problem, locations, points, outcome) bind(c)
      import
      type(c_ptr), value :: context, problem
      real(c_double), intent(in) :: locations(*)
      integer(c_int), value :: points
      type(c_ptr), intent(out) :: outcome
    end function
    real(c_double) function dsml_result_probability(outcome) bind(c)
      import
      type(c_ptr), value :: outcome
    end function
    subroutine dsml_result_destroy(outcome) bind(c)
      import
      type(c_ptr), value :: outcome
    end subroutine
    subroutine dsml_problem_destroy(problem) bind(c)
      import
      type(c_ptr), value :: problem
    end subroutine
    subroutine dsml_context_destroy(context) bind(c)
      import
      type(c_ptr), value :: context
    end subroutine
  end interface

  ! One column for each point.
  real(c_double), parameter :: locations(2, 2) = reshape([1.3d0, 1.0d0, 2.6d0, 1.5d0], [2, 2])
  character(len=4096) :: path
  type(c_ptr) :: context, problem, outcome

  call get_command_argument(1, path)
  context = dsml_context_create()
  if (dsml_problem_load(context, trim(path)//c_null_char, problem) /= 0) error stop "cannot load the problem"
  if (dsml_evaluate(context, problem, locations, 2_c_int, outcome) /= 0) error stop "cannot evaluate the design"
  print '(f8.6)', dsml_result_probability(outcome)
  call dsml_result_destroy(outcome)
  call dsml_problem_destroy(problem)
  call dsml_context_destroy(context)
end program
