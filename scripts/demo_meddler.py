"""The meddler of scripts/demo, on loopback only.

    demo_meddler.py free-port
    demo_meddler.py relay PORT TEXT OTHER-TEXT

The relay prints its own port, and passes one client's datagrams to PORT and back. Around the
first that holds TEXT, it sends a copy with OTHER-TEXT and an exact copy. It ends after a minute.
"""

import select
import socket
import sys
import time

LOOPBACK = "127.0.0.1"
LIFETIME = 60


def free_port() -> int:
    for _ in range(100):
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind((LOOPBACK, 0))
            try:
                udp.bind(tcp.getsockname())
            except OSError:
                continue
            return int(tcp.getsockname()[1])
    sys.exit("no port is free for both UDP and TCP")


def relay(port: int, text: str, other: str) -> None:
    server = (LOOPBACK, port)
    client = None
    meddled = False
    end = time.monotonic() + LIFETIME
    with socket.socket(type=socket.SOCK_DGRAM) as middle:
        middle.bind((LOOPBACK, 0))
        print(middle.getsockname()[1], flush=True)
        while (left := end - time.monotonic()) > 0 and select.select([middle], [], [], left)[0]:
            packet, source = middle.recvfrom(65536)
            if source == server:
                if client:
                    middle.sendto(packet, client)
                continue
            client = source
            copies = [packet]
            if text.encode() in packet and not meddled:
                meddled = True
                copies = [packet.replace(text.encode(), other.encode()), packet, packet]
                print(f"meddler: saw '{text}'; sent '{other}', the original, and a replay",
                      flush=True)
            for copy in copies:
                middle.sendto(copy, server)


def main(arguments: list[str]) -> None:
    if arguments == ["free-port"]:
        print(free_port())
    elif len(arguments) == 4 and arguments[0] == "relay":
        relay(int(arguments[1]), arguments[2], arguments[3])
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
