# MMH_KERNELS
# Decides which vector kernels the compiler can build for the host.
AC_DEFUN([MMH_KERNELS], [])
