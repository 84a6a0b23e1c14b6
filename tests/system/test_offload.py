"""Where the kernel refuses a segmented send, the datagrams go plainly, on that path alone."""

import errno

import pytest

import preload
from harness import sockets
from traffic import numbered

BURST = numbered(30, 1000)


class Lane:
    """A flow between the hub and a peer of its own, from a forward on one to a backend."""

    def __init__(self, site, hub, name, place):
        self.hub, self.peer = hub, site.host(name)
        hub.peer(self.peer, allow="*")
        self.peer.peer(hub, allow="*")
        dialler, listener = (hub, self.peer) if place == "dialled carrier" else (self.peer, hub)
        if not listener.address:
            listener.listen()
        dialler.peer(listener, address=sockets.url("udp", listener.address))
        self.inward = place in ("backend", "sender")
        self.replies = place == "sender"
        near, far = (self.peer, hub) if place == "backend" else (hub, self.peer)
        self.backend = site.own(sockets.roomy_udp_socket(("127.0.0.1", 0)))
        self.backend.bind(("127.0.0.1", 0))
        far.service(name, sockets.url("udp", self.backend.getsockname()))
        self.flow = site.udp_socket(near.forward("udp", f"{far.name}/{name}"))
        self.backend.settimeout(self.flow.gettimeout())

    def open(self):
        self.flow.send(b"open")
        self.backend.connect(self.backend.recvfrom(100)[1])

    def burst(self):
        """Lets datagrams pile up before the hub, so that it sends them on together."""
        source, sink = (self.backend, self.flow) if self.replies else (self.flow, self.backend)
        with (self.peer if self.inward else self.hub).process.paused():
            for datagram in BURST:
                source.send(datagram)
        assert [sink.recv(2000) for _ in BURST] == BURST


@pytest.mark.parametrize("place, error", [
    ("dialled carrier", "EIO"), ("dialled carrier", "EINVAL"), ("dialled carrier", "EMSGSIZE"),
    ("listening carrier", "EMSGSIZE"), ("backend", "EMSGSIZE"), ("sender", "EIO")])
def test_a_refused_segmented_send_is_resent_plainly_and_others_keep_offload(site, place, error):
    hub = site.host("hub")
    refused, spared = (Lane(site, hub, name, place) for name in ("refused", "spared"))
    journal = site.write("journal", "")
    hub.start(prefix=preload.prefix(site, "refuse_segments", SHIM_ERRNO=getattr(errno, error),
                                    SHIM_JOURNAL=journal))
    for lane in (refused, spared):
        lane.peer.start()
        lane.open()

    refused.burst()
    refusals = journal.read_text()
    assert set(refusals.split()) == {"refused"}
    refused.burst()
    assert journal.read_text() == refusals
    spared.burst()
    assert set(journal.read_text().removeprefix(refusals).split()) == {"passed"}

    counters = hub.counters()
    assert (counters["offload_fallbacks"], counters["send_errors"]) == (1, 0)
    assert hub.log().count("offload_fallbacks") == 1


@pytest.mark.parametrize("place", ["dialled carrier", "listening carrier", "backend", "sender"])
def test_a_reload_switches_offload_off_and_on_for_open_sockets(site, place):
    hub = site.host("hub")
    lane = Lane(site, hub, "peer", place)
    journal = site.write("journal", "")
    hub.start(prefix=preload.prefix(site, "refuse_segments", SHIM_ERRNO=0, SHIM_JOURNAL=journal))
    lane.peer.start()
    lane.open()
    for offload in ("no", "yes"):
        hub.daemon(udp_offload=offload)
        hub.write()
        hub.mmh("reload")
        before = journal.read_text()
        lane.burst()
        assert (journal.read_text() != before) == (offload == "yes")
