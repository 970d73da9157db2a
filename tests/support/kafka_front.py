"""A proxy that adds what noida-db lacks: TLS, and topics on which the client has no rights."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
from aiokafka.errors import TopicAuthorizationFailedError
from aiokafka.protocol import admin, metadata

from tests.support.brokers import Cluster

_METADATA, _CREATE_TOPICS = 3, 19
_DENIED = TopicAuthorizationFailedError.errno


def _read_frame(stream):
    size = stream.read(4)
    return size + stream.read(*struct.unpack(">i", size))


def _framed(request, answer):
    body = request[8:12] + answer.encode()
    return struct.pack(">i", len(body)) + body


def _answer(request, denied, may_create, ask):
    """The broker's answer, from `ask`, as Apache Kafka would give it to a client without these topics."""
    key, version = struct.unpack_from(">hh", request, 4)
    named = [topic for topic in denied if topic.encode() in request]
    if key == _CREATE_TOPICS and named and not may_create:
        errors = [(topic, _DENIED, "Authorization failed.") for topic in named]
        return _framed(request, getattr(admin, f"CreateTopicsResponse_v{version}")(0, errors))
    if key == _METADATA and denied:
        answer = getattr(metadata, f"MetadataResponse_v{version}").decode(ask(request)[8:])
        answer.topics = [topic for topic in answer.topics if topic[1] not in denied]
        answer.topics += [(_DENIED, topic, False, []) for topic in named]
        return _framed(request, answer)
    return ask(request)


@contextmanager
def kafka_front(kafka, tls=None):
    """It puts its own port in the broker's answers. A test may change `denied`, a set of topics.

    With `may_create`, the client may create even those, as under a right on the whole cluster.
    """
    if isinstance(kafka, Cluster):
        pytest.skip("needs a broker of its own")
    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    front = SimpleNamespace(
        address=f"127.0.0.1:{port}", prefix=kafka.prefix, requests=[], denied=set(), may_create=False
    )
    real, ours = (b"127.0.0.1" + struct.pack(">i", number) for number in (kafka.port, port))

    def relay(plain):
        with (
            suppress(OSError, struct.error),
            tls.wrap_socket(plain, server_side=True) if tls else plain as client,
            socket.create_connection(("127.0.0.1", kafka.port)) as broker,
        ):
            questions, answers = client.makefile("rb"), broker.makefile("rb")

            def ask(request):
                broker.sendall(request)
                return _read_frame(answers).replace(real, ours)

            while request := _read_frame(questions):
                front.requests.append(request)
                client.sendall(_answer(request, set(front.denied), front.may_create, ask))

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=relay, args=[listener.accept()[0]], daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    with listener:
        yield front
