"""Everything that one test sets up, and takes down in reverse order."""

import contextlib
import socket
import tempfile
from pathlib import Path

from . import backends, ports, sockets
from .host import Host
from .process import Process


class Site(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        # Not pytest's tmp_path, which can be too long for the name of a Unix socket.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="mmhd-")))
        self.processes = []

    def own(self, thing):
        """Has thing.close() called when the test ends."""
        self.callback(thing.close)
        return thing

    def port(self):
        port, claim = ports.reserve()
        self.own(claim)
        return port

    def write(self, name, content):
        """Makes a file that only its owner can read."""
        path = self.folder / name
        path.touch(mode=0o600)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def spawn(self, *command, name=None, **options):
        """Starts a Process. Unless the test waits for it, it gets SIGTERM at the end and must
        then exit with `stop_status` (0; None for any)."""
        name = name or Path(command[0]).name
        log_path = self.folder / f"{name}.{len(self.processes)}.log"
        self.processes.append(self.own(Process(name, command, log_path, **options)))
        return self.processes[-1]

    def host(self, name, prefix=()):
        return Host(self, name, prefix)

    def pair(self, *carriers, **peer_keys):
        """A server with the services echo and discard, and a client that dials it.

        The client uses the carriers named, or both. The keys go into both [peer] sections.
        """
        server, client = self.host("server"), self.host("client")
        server.listen()
        server.service("echo", "builtin:echo")
        server.service("discard", "builtin:discard")
        server.peer(client, **{"allow": "*", **peer_keys})
        addresses = [sockets.url(c, server.address) for c in carriers or ("udp", "tcp")]
        client.peer(server, **{"address": addresses, **peer_keys})
        return server, client

    @staticmethod
    def start(*hosts):
        for host in hosts:
            host.start()

    def tcp_backend(self, handler=None, address=("127.0.0.1", 0)):
        return self.own(backends.StreamBackend(handler, address))

    def deaf_backend(self):
        """The URL of a TCP listener whose queue is full, so that it ignores SYNs."""
        address = self.own(socket.create_server(("127.0.0.1", 0), backlog=0)).getsockname()
        self.connect(address)
        return sockets.url("tcp", address)

    def unix_backend(self, handler=None, name="backend.sock"):
        return self.own(backends.StreamBackend(handler, str(self.folder / name)))

    def udp_backend(self, answer=None, address=("127.0.0.1", 0)):
        return self.own(backends.DatagramBackend(answer, address))

    def connect(self, address):
        return self.own(sockets.connect(address))

    def udp_socket(self, address):
        return self.own(sockets.udp_socket(address))
