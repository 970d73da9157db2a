"""What a message may be. These are checked before it is parsed, so that a refusal is quick."""

from basketwatch.market.errors import InputError

MAX_MESSAGE_BYTES = 32 * 2**20
MAX_NESTING = 32
MAX_OBJECTS = 500_000
"""Objects and arrays in one message. Empty ones take 20 times more memory parsed than sent."""

_ONE_KIND_OF_BRACKET = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def check_message(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"a message may have {MAX_MESSAGE_BYTES:,} bytes, and this has {len(payload):,}")
    objects = payload.count(b"{") + payload.count(b"[")
    if objects > MAX_NESTING:
        if objects > MAX_OBJECTS:
            raise InputError(f"a message may hold {MAX_OBJECTS:,} objects and arrays, not {objects:,}")
        _check_nesting(payload)


def _check_nesting(payload: bytes) -> None:
    if b"\\" in payload:
        payload = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = payload.translate(_ONE_KIND_OF_BRACKET, _NOT_STRUCTURE).replace(b'""', b"")
    if structure.count(b"]") > MAX_OBJECTS:  # or the split below could take far more memory than the message
        raise InputError(f"a message may hold {MAX_OBJECTS:,} objects and arrays, and this closes more")
    brackets = b"".join(structure.split(b'"')[::2])  # those outside strings
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")  # peels off the innermost level
    if b"[]" in brackets or brackets.count(b"[") > MAX_NESTING:
        raise InputError(f"a message may nest {MAX_NESTING} levels deep, and this goes deeper")
