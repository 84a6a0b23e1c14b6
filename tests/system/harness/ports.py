"""Port numbers that stay free between writing a configuration and starting its daemon."""

import errno
import random
import socket
from pathlib import Path

LOWEST = 10000


def _candidates():
    """Ports that the kernel does not hand to outgoing connections."""
    first, last = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    return max(range(LOWEST, first), range(last + 1, 65536), key=len) or range(LOWEST, 65536)


def _is_unused(port):
    for family, host in ((socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")):
        for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
            try:
                with socket.socket(family, kind) as probe:
                    probe.bind((host, port))
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    return False
    return True


def reserve():
    """Returns a port that is free for UDP and TCP, and a claim to close when done with it.

    The claim is an abstract Unix socket, so that it holds among processes and dies with its owner.
    """
    for port in random.SystemRandom().choices(_candidates(), k=1000):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0mmhd-test-port-{port}")
            if _is_unused(port):
                return port, claim
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
        claim.close()
    raise AssertionError("no free port")
