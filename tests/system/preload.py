"""Puts one of the libraries in shims/ between a program and libc."""

from pathlib import Path

from harness import programs


def prefix(site, name, **variables):
    """Compiles the shim, and returns the words to put before a command."""
    library = site.folder / f"{name}.so"
    programs.run("cc", "-D_GNU_SOURCE", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC",
                 "-o", library, Path(__file__).parent / "shims" / f"{name}.c")
    # AddressSanitizer wants to come first in order to own malloc, which no shim defines.
    options = programs.SANITIZER_OPTIONS["ASAN_OPTIONS"] + ":verify_asan_link_order=0"
    return ["env", f"LD_PRELOAD={library}", f"ASAN_OPTIONS={options}",
            *(f"{key}={value}" for key, value in variables.items())]
