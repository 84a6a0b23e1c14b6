#!/bin/sh
# The peak memory of hashing 1 GiB from a pipe: hash_memory.sh COMMAND-THAT-RUNS-MMH-LAB...
set -eu

limit=16384
key=$(printf '%064d' 0)
peak_file=$(mktemp)
trap 'rm -f "$peak_file"' EXIT

for arguments in "hash tree --seed $key" "hash mixed --lanes 4 --seed $key" \
    "mac --counter 0 --key $key"; do
    # shellcheck disable=SC2086 # a list of words
    head -c 1073741824 /dev/zero | /usr/bin/time -f %M -o "$peak_file" "$@" $arguments >/dev/null
    peak=$(cat "$peak_file")
    verdict=met
    [ "$peak" -lt $limit ] || verdict=MISSED
    echo "mmh-lab ${arguments%% --*}, 1 GiB from a pipe: $peak KiB at most; under $limit: $verdict"
done
