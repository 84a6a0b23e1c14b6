# MMH_REQUIRE(PREFIX, MODULE, PACKAGE)
# Finds a library through pkg-config, or names the Debian package that holds it.
AC_DEFUN([MMH_REQUIRE], [
  PKG_CHECK_MODULES([$1], [$2], [],
    [AC_MSG_ERROR([$2 is missing: install the package $3])])
])
