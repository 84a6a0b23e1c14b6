#!/bin/sh
# The shared library exports the functions that its public headers declare, and nothing else.
set -eu

library=.libs/libmmh.so
if [ ! -e "$library" ]; then
    echo "skipped: this build has no shared library"
    exit 77
fi

exported=$(nm -D --defined-only "$library" | awk '{ print $3 }' | sort)
# shellcheck disable=SC2086 # a list of files
declared=$(cd "${srcdir:?}" && grep -hv '^ *\(/\?\*\|typedef\|#\)' ${MMH_PUBLIC_HEADERS:?} |
    grep -o 'mmh_[a-z0-9_]*(' | tr -d '(' | sort -u)

if [ "$exported" != "$declared" ]; then
    echo "Exported but not declared, or declared but not exported:"
    printf '%s\n%s\n' "$exported" "$declared" | sort | uniq -u
    exit 1
fi
