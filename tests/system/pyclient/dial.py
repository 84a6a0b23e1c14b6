"""Stands in for one of the harness's hosts, with its key."""

from . import wire
from .carrier import Carrier
from .handshake import Handshake
from .session import Session


def prepare(client, server, carrier, **options):
    """A Handshake that has sent nothing yet."""
    wire.hello()  # runs protoc now, rather than against the handshake's timeout
    link = client.site.own(Carrier(carrier, server.address))
    return Handshake(link, client.private_key, server.public_key, **options)


def dial(client, server, carrier, **options):
    """A confirmed Session."""
    session = Session(prepare(client, server, carrier, **options).run())
    session.ping()
    return session
