"""MQTT on a bare socket, for messages that must follow each other closely."""

import json
import socket
from contextlib import contextmanager


def packet(message, topic="quotes/ticks"):
    """An MQTT PUBLISH. A client library would need a core of its own to outrun the subscriber."""
    body = len(topic).to_bytes(2, "big") + topic.encode() + json.dumps(message).encode()
    assert len(body) < 2**14
    size = bytes([len(body)] if len(body) < 128 else [len(body) % 128 | 128, len(body) // 128])
    return b"\x30" + size + body


@contextmanager
def wire(mqtt):
    with socket.create_connection(("127.0.0.1", mqtt.port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01b")  # CONNECT, with no keep-alive
        assert connection.recv(4) == b"\x20\x02\x00\x00"
        yield connection
