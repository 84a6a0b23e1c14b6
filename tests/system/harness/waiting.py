"""Waiting for a condition."""

import time

PATIENCE = 30  # seconds; only a failing test waits this long


def wait_for(condition, what="the condition", timeout=PATIENCE):
    """Polls until condition() is true, and returns its value. `what` is text, or returns text."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        last_chance = time.monotonic() > deadline
        if value := condition():
            return value
        if last_chance:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
