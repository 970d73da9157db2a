"""Small tables in vendors' layouts, with odd cells and rows thrown in."""

_LAYOUTS = [
    (
        "underlying|expiry|type|strike|bid|ask|bid_size|ask_size|ts",
        "A|2027-05-14|call|{k}|1.5|1.6|3|4|2027-01-05T14:3{n}:00Z",
        "A|2027-05-14|P|{k}||0.5|0|19|2027-01-05 14:3{n}",
        "A||forward||-1|2|1|1|1800000000",
    ),
    (
        "Expiration Date|Calls|Bid|Ask|Strike|Puts|Bid|Ask",
        "Fri Jun 18 2027|A270618C000{k}000|1|2|{k}.00|A270618P000{k}000|0|0.02",
    ),
    ("|Bid|Ask|Strike|Bid|Ask|date", "|1.5|-|{k}|2|3|20270105"),
    (
        "symbol|bid|ask|index_price|style|multiplier",
        "BTC-25JUN27-{k}000-C|0.05|0.06|70000|E|1",
        "A270618P000{k}000|1|2||A|100",
    ),
    ("ticker|strike|bid|ask", "A|{k}|1|2", "A270618P000{k}000|{k}|1|2", "SUM|{k}|1|2"),
    ("contractSymbol|bid|ask", "A270618C000{k}000|1|2"),
]
_ODD_CELLS = [
    *("", " ", "-", "n/a", "NA", "-1", "0", "-0", "1e13", "1,5", "1,234", "$2", "(3)", " 7 ", "7\t", "7\xa0"),
    *(
        "#VALUE!",
        "# note",
        "Total",
        "trade",
        "1'155",
        "SUM",
        "call",
        "Puts",
        "spot",
        "CE",
        "bid",
        "soon",
        '="7"',
        '"7 "',
        '"',
    ),
    *(
        "03/04/2027",
        "14/05/2027",
        "2027-02-30",
        "2027-01-05T25:00:00Z",
        "2027-01-05T14:30:00.5+01:00",
        "7\x1a",
    ),
    *("A270618C00010000", "O:A", "BTC-PERPETUAL", "BTC-25JUN27-10000-C", "25", '"two\nlines"'),
]


def spoiled_table(random):
    header, *shapes = (line.split("|") for line in random.choice(_LAYOUTS))
    rows = [header]
    for _ in range(random.randrange(1, 9)):
        values = {"k": random.randrange(10, 14), "n": random.randrange(3)}
        row = [cell.format(**values) for cell in random.choice(shapes)]
        match random.randrange(16):
            case 0:
                row = header
            case 1:
                row = [random.choice(["Calls", "Puts", row[0], ""])] + [""] * random.choice([0, len(row) - 1])
            case 2:
                row = random.choice([row[:-1], [*row, ""], [*row, "9"]])
            case 3 | 4 | 5 | 6 | 7:
                row[random.randrange(len(row))] = random.choice(_ODD_CELLS)
        rows.append(row)
    delimiter = random.choice(",,;\t")
    return "\n".join(map(delimiter.join, rows)) + random.choice(["", "\n"])
