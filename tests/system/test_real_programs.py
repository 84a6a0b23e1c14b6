"""Programs that know nothing of the tunnel, used through a pair of daemons."""

import hashlib
import http.server
import random
import subprocess

from harness import programs

MIB = 1 << 20


def test_curl_fetches_a_gibibyte_with_the_same_checksum(site):
    noise = memoryview(random.Random(1).randbytes(2 * MIB))
    served = hashlib.sha256()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", 1024 * MIB)
            self.end_headers()
            for number in range(1024):
                piece = noise[number * 1021:][:MIB]  # no two alike
                served.update(piece)
                self.wfile.write(piece)

    server, client = site.pair()
    server.service("web", site.tcp_backend(lambda stream: Handler(stream, ("curl", 0), None)).url)
    _, port = client.forward("tcp", "server/web")
    site.start(server, client)

    curl = site.spawn("curl", "-q", "-sS", "--noproxy", "*", "--speed-time", "30",
                      f"http://127.0.0.1:{port}/", stdout=subprocess.PIPE)
    fetched = hashlib.file_digest(curl.stdout, "sha256")
    curl.wait()
    assert fetched.digest() == served.digest()
    assert client.counter("bytes_received") > 1024 * MIB


def test_lines_from_logger_arrive_at_a_udp_listener(site, carrier):
    server, client = site.pair(carrier)
    syslog = site.udp_backend()
    server.service("syslog", syslog.url)
    host, port = client.forward("udp", "server/syslog")
    site.start(server, client)

    lines = [f"reading {number}: 21.{number} °C".encode() for number in range(50)]
    programs.run("logger", "--udp", "--server", host, "--port", port, "--rfc3164", "--tag", "probe",
                 "--priority", "local0.info", input=b"\n".join(lines))
    messages = syslog.wait_for(len(lines))
    assert [message.partition(b" probe: ")[2] for message in messages] == lines
    assert all(message.startswith(b"<134>") for message in messages)
