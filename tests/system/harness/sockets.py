"""The application's side of a tunnel. An address is (host, port), or the path of a Unix socket."""

import socket
import struct
import threading

from .waiting import PATIENCE


def family(address):
    if isinstance(address, str):
        return socket.AF_UNIX
    return socket.AF_INET6 if ":" in address[0] else socket.AF_INET


def url(scheme, address):
    if isinstance(address, str):
        return f"unix:{address}"
    host, port = address[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def _connected(sock, address):
    try:
        sock.settimeout(PATIENCE)
        sock.connect(address)
    except OSError:
        sock.close()
        raise
    return sock


def connect(address):
    return _connected(socket.socket(family(address)), address)


def roomy_udp_socket(address):
    """An unbound socket that holds a burst while the test is not scheduled."""
    sock = socket.socket(family(address), socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
    return sock


def udp_socket(address):
    return _connected(roomy_udp_socket(address), address)


def read_exactly(stream, size):
    data = bytearray()
    while len(data) < size:
        chunk = stream.recv(min(size - len(data), 1 << 20))
        if not chunk:
            raise EOFError(f"end of file after {len(data)} of {size} bytes")
        data += chunk
    return bytes(data)


def read_all(stream):
    """Reads up to end of file. A reset raises ConnectionResetError."""
    return b"".join(iter(lambda: stream.recv(1 << 20), b""))


def reset(stream):
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    stream.close()


def exchange(address, data):
    """Sends `data` and an end of file on a new connection, and returns the whole answer."""
    def write():
        stream.sendall(data)
        stream.shutdown(socket.SHUT_WR)

    with connect(address) as stream:
        writer = threading.Thread(target=write, daemon=True)
        writer.start()
        answer = read_all(stream)
        writer.join()
        return answer


def echoes(sock, data=b"are you there?"):
    """Whether a stream or a flow to an echo service answers."""
    sock.sendall(data)
    return read_exactly(sock, len(data)) == data


def resets(address):
    """Whether a new connection gets a reset and no data. It may come before connect returns."""
    try:
        with connect(address) as stream:
            stream.recv(1)
    except ConnectionResetError:
        return True
    return False


def is_reset(stream):
    """Reads to the end, and tells a reset from an end of file."""
    try:
        read_all(stream)
    except ConnectionResetError:
        return True
    return False
