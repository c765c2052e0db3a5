"""Words for Windows, by Microsoft's rules for the arguments of a C program."""

import pytest

from kermack.views.text import command_line


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        ("N=1e5", "N=1e5"),
        ("", '""'),
        ("beta,gamma", '"beta,gamma"'),
        ("a&b^2.csv", '"a&b^2.csv"'),
        ('I["65+"]>5', '"I[""65+""]>5"'),
        ("my files\\", '"my files\\\\"'),
        ('a\\"b', '"a\\\\""b"'),
        ("one\ntwo", '"one two"'),
    ],
)
def test_a_word_stays_one_word(word, typed):
    assert command_line(["kermack", word], windows=True) == f"kermack {typed}"
