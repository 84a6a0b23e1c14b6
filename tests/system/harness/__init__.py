"""Runs the real programs for the system tests.

    def test_a_stream_is_echoed(site):
        server, client = site.pair()                      # keys and files; nothing runs yet
        server.peer(client, encrypt="yes")                # any key of the configuration
        server.service("web", site.tcp_backend(backends.echo).url)
        address = client.forward("tcp", "server/web")
        site.start(server, client)
        with sockets.connect(address) as stream:
            stream.sendall(b"hello")
            assert sockets.read_exactly(stream, 5) == b"hello"
        server.wait_for_counter("streams_opened", 1)
        assert client.mmh("pipe", "echo", input=b"hi").stdout == b"hi"

When the test ends, every daemon is stopped. A sanitizer's report or an unexpected exit status
fails the test. To run some tests by hand:

    MMH_BUILD=build/asan /usr/bin/python3 -m pytest tests/system -k echoed
"""
