"""Runs the mmh-lab of the build directory that MMH_BUILD names."""

import json
import os
import subprocess
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
SEED = bytes(range(32))


def build_directory():
    return Path(os.environ.get("MMH_BUILD", SOURCE / "build" / "release")).resolve()


def program():
    """The program and its environment, without libtool's wrapper script, which is slow."""
    libraries = build_directory() / ".libs"
    if (libraries / "mmh-lab").exists():
        return libraries / "mmh-lab", {**os.environ, "LD_LIBRARY_PATH": str(libraries)}
    return build_directory() / "mmh-lab", dict(os.environ)


def spell(value):
    if isinstance(value, bytes):
        return value.hex()
    return ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)


def run(words, data=b"", env=None, stdout=subprocess.PIPE, **options):
    """Each keyword is an option: True gives a flag, and False or None leaves it out."""
    path, environment = program()
    command = [str(path)]
    command += words.split() if isinstance(words, str) else words
    for name, value in options.items():
        if value is not None and value is not False:
            command += ["--" + name.replace("_", "-")] + ([] if value is True else [spell(value)])
    done = subprocess.run(command, input=data, stdout=stdout, stderr=subprocess.PIPE, timeout=120,
                          env={**environment, **(env or {})})
    return done.returncode, (done.stdout or b"").decode(), done.stderr.decode()


def text(words, **options):
    status, out, err = run(words, **options)
    assert status == 0, err
    return out.rstrip("\n")


def report(words, **options):
    return json.loads(text(words, json=True, **options))


def numbers(listed):
    return [int(word) for word in (listed.split(",") if isinstance(listed, str) else listed)]


def vectors(name):
    lines = (SOURCE / "tests" / "vectors" / name).read_text().splitlines()
    return [line.split() for line in lines if not line.startswith("#")]
