"""Damaged tables, from a seed."""

import random

SEEDS = [
    b"day,cases\n0,1\n1,30\n2,1336\n3,8\n",
    b"Title\n\nDatum;F\xe4lle;R\n14.03.2020;998;0,5\n15.03.2020;1.336;.\n\nQuelle: Amt;;\n",
    b"state,country,Lat,1/22/20,1/23/20\nN,Italy,45.5,1,2\nS,Italy,40.1,10,20\n,Spain,40,0,7\n",
    b'case_id,onset,age,note\n1,2020-03-07,34,"a,\nb"\n2,2020-03-07T10:00+01:00,5,\n3,,6,x\n',
    b"YEAR\tWEEK\tcountry\tn\n2014\t52\tItaly\t1\n2014\t53\tItaly\tX\n2015\t1\tItaly\t3\n",
    b"date          in bed   deaths\n22 Mar 2014        3        1\n23 Mar 2014                 2\n",
    b"1\n3\nNA\n8\n",
    b",0-4,5+\n0-4,1,2.5\n5+,3,4\n",
    b"month,country,n\n2020-01,Italy,1\n2020-01,Spain,2\n2020-02,Italy,3\n",
    b"date,n\n20200301,1\n20200302,2\n",
]
PIECES = [
    *(bytes([c]) for c in b',;\t|"\n\r #.-/:%019eTW\0\xff'),
    b"NA",
    b"1e308",
    b"1e-320",
    b"9" * 30,
    b"Total",
]
PIECES += [
    b"9999-12-31",
    b"0000-01-01",
    b"2020-W53",
    b"Jan",
    b"Day 3",
    b"---",
    b"\n\n",
    b"  ",
    "²٣İ".encode(),
]
OPTIONS = {
    "time": ["day", "date", "n", "column1", "year,week", "onset", ""],
    "where": ["country=Italy", "n=1", "day=", "count=1"],
    "from_": [1, "2020-03-01", "x", "2020-W10"],
    "to": [2.5, "2020-03-08 10:00"],
    "sum": [True],
    "count": ["day", "week", "month"],
    "separator": [",", " ", ";", "1"],
    "decimal": ["point", "comma"],
    "date_order": ["dmy", "ymd"],
    "weeks": ["mmwr"],
    "missing": ["0", 1],
}


def damaged(seed, samples=SEEDS):
    """A sample after a few random edits, and a few random options."""
    rng = random.Random(seed)
    raw = bytearray(rng.choice(samples))
    for _ in range(rng.choice([0, 1, 1, 2, 3, 8])):
        at = rng.randrange(len(raw) + 1)
        other = rng.choice(samples)
        piece = rng.choice(
            [b"", rng.choice(PIECES), rng.choice(PIECES), other[rng.randrange(len(other)) :][:20]]
        )
        raw[at : at + rng.choice([0, 0, 1, 2, 10, 40])] = piece
    return bytes(raw), {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.08}
