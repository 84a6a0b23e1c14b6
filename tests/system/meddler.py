"""A relay between a dialler and its peer that records messages, and lets a test take one out of
the traffic and put any bytes in."""

import contextlib
import queue
import socket
import threading

from harness import sockets
from harness.backends import DatagramBackend, StreamBackend
from harness.waiting import PATIENCE
from pyclient.wire import PREFIX


class Direction:
    def __init__(self):
        self.messages = []
        self.inject = None  # sends bytes to this direction's receiver
        self.cut = None  # on TCP, shows the receiver an end of file
        self._wanted = None
        self._caught = queue.Queue()

    def catch(self, kind, cause):
        """Calls cause(), and returns the next message of that type instead of passing it on."""
        self._wanted = kind
        cause()
        return self._caught.get(timeout=PATIENCE)

    def frames(self, kind):
        return [message for message in self.messages if message[0] & 63 == kind]

    def carry(self, message, send):
        self.messages.append(message)
        if message[0] & 63 == self._wanted:
            self._wanted = None
            self._caught.put(message)
        else:
            send(message)


class Meddler:
    """Points `client` at itself. `up` leads to the server, `down` back, in the newest session."""

    def __init__(self, carrier, client, server):
        self.up, self.down = Direction(), Direction()
        self._server = server.address
        site = client.site
        if carrier == "udp":
            self._relay = site.own(DatagramBackend(self._route, ("127.0.0.1", 0)))
            self.up.inject = lambda message: self._relay.socket.sendto(message, self._server)
        else:
            self._relay = site.own(StreamBackend(self._join, ("127.0.0.1", 0)))
        self.url = self._relay.url
        client.peer(server, address=self.url)

    def _route(self, message):
        sender = self._relay.senders[-1]
        if sender == self._server:
            self.down.carry(message, self.down.inject)
        else:
            self.down.inject = lambda data: self._relay.socket.sendto(data, sender)
            self.up.carry(message, self.up.inject)

    def _join(self, near):
        with socket.create_connection(self._server) as far:
            for direction, sink in ((self.up, far), (self.down, near)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                direction.inject = sink.sendall
                direction.cut = lambda sink=sink: sink.shutdown(socket.SHUT_WR)
            back = threading.Thread(target=self._pump, args=[self.down, far, near], daemon=True)
            back.start()
            self._pump(self.up, near, far)
            back.join()

    @staticmethod
    def _pump(direction, source, sink):
        with contextlib.suppress(OSError, EOFError):
            while True:
                prefix = sockets.read_exactly(source, PREFIX.size)
                rest = sockets.read_exactly(source, PREFIX.unpack(prefix)[1] - PREFIX.size)
                direction.carry(prefix + rest, sink.sendall)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)
