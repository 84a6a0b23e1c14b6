"""Stand-ins for what surrounds a running daemon: systemd, a monitor and an operator."""

import contextlib
import ctypes
import hashlib
import http.client
import os
import socket
import threading

import pytest

from . import sockets
from .waiting import PATIENCE

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000


class NotifySocket:
    """Collects what a daemon tells its service manager. Start the daemon with `environment`."""

    def __init__(self, site, **variables):
        self.socket = site.own(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        path = str(site.folder / "notify")
        self.socket.bind(path)
        self.socket.settimeout(PATIENCE)
        self.environment = {**os.environ, "NOTIFY_SOCKET": path, **variables}

    def next(self):
        return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().splitlines())

    def pending(self):
        self.socket.setblocking(False)
        messages = []
        with contextlib.suppress(BlockingIOError):
            while True:
                messages.append(self.next())
        self.socket.settimeout(PATIENCE)
        return messages


def serve_metrics(host):
    address = ("127.0.0.1", host.site.port())
    host.daemon(metrics=f"{address[0]}:{address[1]}")
    return address


def fetch(address, path, method="GET"):
    """Returns the status and the text of the answer."""
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=PATIENCE)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(address):
    """Maps each series, as /metrics spells it, to its value."""
    status, text = fetch(address, "/metrics")
    assert status == 200
    samples = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    return {series: float(value) for series, value in samples}


def control_path(host):
    return str(host.site.folder / host.sections["daemon"]["control"])


def peer_status(host, name):
    return next(peer for peer in host.status()["peers"] if peer["name"] == name)


def echoes(stream, message=b"hello"):
    stream.sendall(message)
    return sockets.read_exactly(stream, len(message)) == message


def is_hung_up(stream):
    """Reads what is left, and waits for the other side to end the connection."""
    with contextlib.suppress(ConnectionResetError):
        sockets.read_all(stream)
    return True


@contextlib.contextmanager
def stuck_worker(process):
    """Holds the newest thread still, as a debugger would."""
    ptrace = ctypes.CDLL(None, use_errno=True).ptrace
    ptrace.argtypes = [ctypes.c_long] * 4
    threads = sorted(map(int, os.listdir(f"/proc/{process.pid}/task")))
    thread = max(set(threads) - {process.pid})
    if ptrace(PTRACE_SEIZE, thread, 0, 0) < 0:
        pytest.skip(f"ptrace is not allowed here: {os.strerror(ctypes.get_errno())}")
    try:
        ptrace(PTRACE_INTERRUPT, thread, 0, 0)
        os.waitpid(thread, WAIT_FOR_THREADS)
        yield thread
    finally:
        ptrace(PTRACE_DETACH, thread, 0, 0)


@contextlib.contextmanager
def running_transfer(address):
    """Keeps random bytes flowing to an echo service, and at the end compares the checksums."""
    sent, received, done = hashlib.sha256(), hashlib.sha256(), threading.Event()
    stream = sockets.connect(address)

    def send():
        while True:
            block = os.urandom(1 << 16)
            sent.update(block)
            stream.sendall(block)
            if done.wait(0.001):
                return stream.shutdown(socket.SHUT_WR)

    def receive():
        while block := stream.recv(1 << 20):
            received.update(block)

    assert echoes(stream)
    threads = [threading.Thread(target=job) for job in (send, receive)]
    with stream:
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()
    assert received.digest() == sent.digest()
