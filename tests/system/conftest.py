"""Fixtures of the system tests. harness/__init__.py shows how they are used."""

import os

import pytest

pytest.register_assert_rewrite("harness")

from harness import programs  # noqa: E402
from harness.site import Site  # noqa: E402


def pytest_configure():
    os.environ["MMH_BUILD"] = str(programs.BUILD)
    os.environ.update(programs.SANITIZER_OPTIONS)
    for name in ("MMH_CONFIG", "NOTIFY_SOCKET", "JOURNAL_STREAM", "WATCHDOG_USEC"):
        os.environ.pop(name, None)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    used = getattr(item, "funcargs", None) or {}
    if report.failed and report.when == "call" and isinstance(used.get("site"), Site):
        report.sections += [(f"log of {p.name}", p.log()[-6000:]) for p in used["site"].processes]


@pytest.fixture
def site():
    """Owns a test's files, ports, processes and servers, and judges the processes at the end."""
    with Site() as made:
        yield made


@pytest.fixture(params=["udp", "tcp"])
def carrier(request):
    return request.param
