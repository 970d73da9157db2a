"""Ways to spoil valid input, by its bytes and by its structure."""

import copy
import json

ODD_VALUES = [
    *(None, True, False, 0, -1, -0.0, 5e-324, 1e-300, 1e4, 1e8, 1e12, 1e13, 1e308, 2**63, 2**64, -(10**400)),
    *(float("nan"), float("inf"), [], {}, [[]], [{}], [None], {"a": {"b": []}}),
    *("", " ", "-", "NaN", "inf", "1e999", "1_0", "1,5", "٣", "²", "\0", "\x1b[2J", "\ud800", "é" * 200),
    *("call", "P", "forward", "spot", "Q", "expired", "9" * 5000, "9999999999999999999", "1800000000.5"),
    *("2027-02-30", "0000-01-01", "9999-12-31", "03/04/2027", "31FEB27", "46521", "20270514"),
    *("2027-01-15T08:00:00Z", "2027-01-15T25:61:61+99:99", "0001-01-01T00:00:00+23:59"),
    *("O:", "O:XYZ279999P00072500", "XYZ   270618C00000000", "BTC-PERPETUAL", "BTC-25JUN27-0-P"),
    *("BTC-25JUN27-" + "9" * 40 + "-C", "SOL_USDC-25JUN27-0d5-C", "(SPX1199Z1075-E)", "(SPX1132A1075-E)"),
]
_TOKENS = [b"{", b"}", b"[", b"]", b'"', b"\\", b",", b";", b":", b"\n", b"\0", b"\xff", b"\xef\xbb\xbf"]
_TOKENS += [b"null", b"NaN", b"1e999", b"-", b"\\u", b"\\ud83d", b"[" * 40, b'{"a":' * 3000, b"0" * 400]


def spoil_bytes(random, data):
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 2, 5))):
        at = random.randrange(len(data) + 1)
        end = at + random.choice((0, 1, 1, 8, len(data)))
        start = random.randrange(len(data) + 1)
        data[at:end] = random.choice(
            (
                b"",
                random.randbytes(1),
                b"%d" % random.randrange(100),
                random.choice(_TOKENS),
                data[start:][:60],
            )
        )
    return bytes(data)


def spoil_json(random, message):
    root = [copy.deepcopy(message)]
    for _ in range(random.choice((0, 1, 1, 2, 3))):
        holder, key = random.choice(list(_slots(root)))
        value, action = holder[key], random.random()
        if action < 0.2 and holder is not root:
            del holder[key]
        elif action < 0.3:
            holder[key] = [value, copy.deepcopy(value)]
        elif action < 0.5 and isinstance(value, float):
            holder[key] = value * random.choice((-1, 0.999, 1.01, 1e3, 1e-3))
        else:
            holder[key] = copy.deepcopy(random.choice(ODD_VALUES))
    return json.dumps(root[0]).encode()


def _slots(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from _slots(value[key])
