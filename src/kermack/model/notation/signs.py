"""Text for a terminal whose encoding lacks some of its signs."""

from __future__ import annotations

import re
import unicodedata

_SIGNS = {
    "→": "->", "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+/-", "≤": "<=", "≥": ">=", "≠": "!=",
    "≈": "~", "∞": "inf", "…": "...", "“": '"', "”": '"', "‘": "'", "’": "'", "²": "^2",
}  # fmt: skip


def respelled(text: str, encoding: str) -> str:
    """The text with β as beta, é as e and ≥ as >=, but only where the encoding lacks them."""
    return re.sub(r"[^\x00-\x7f]", lambda match: _sign(match[0], encoding), text)


def _sign(sign: str, encoding: str) -> str:
    if sign.encode(encoding, "ignore"):
        return sign
    plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SIGNS.get(sign) or greek_name(sign) or plain or sign.encode("ascii", "backslashreplace").decode()


def greek_name(sign: str) -> str | None:
    """``beta`` for β and ``Delta`` for Δ; None for any other kind of sign."""
    letter = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
    if letter is None:
        return None
    name = letter[2].lower().replace("lamda", "lambda")
    return name if letter[1] == "SMALL" else name.capitalize()
