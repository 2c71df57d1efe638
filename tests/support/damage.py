"""Spoils a file at random, for the tests of parsers."""

import re


def damaged(data, chance):
    data = bytearray(data.encode() if isinstance(data, str) else data)
    words = b'\n \t \0 " ; , . - 9 E9 e308 : Z +99 / # null [] {} -1 1e999 \xff \r'.split(b" ")
    for _ in range(chance.randint(1, 5)):
        piece = chance.choice([chance.randbytes(2), *words, b" ", b""])
        reach = chance.choice([400, 900, len(data)])  # headers are where the decisions are
        if chance.random() < 0.5 and (tokens := list(re.finditer(rb"[\w.+-]+", bytes(data[:reach])))):
            data[slice(*chance.choice(tokens).span())] = piece
        else:
            at = chance.randrange(min(reach, len(data)) + 1)
            data[at : at + chance.choice([0, 1, len(piece), 40])] = piece
    return bytes(data[: chance.choice([None, None, None, chance.randrange(len(data) + 1)])])
