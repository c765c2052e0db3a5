"""From text to libSBML's objects. The XML is screened first, since libSBML recurses without limit."""

from __future__ import annotations

import re
from typing import Any, NamedTuple
from xml.parsers import expat

from kermack.base.errors import InputError, require
from kermack.formats.sbml.names import ANNOTATION
from kermack.formats.toml import MAX_BYTES

MAX_DEPTH = 250
MAX_OPERANDS = 2_000
MAX_TAGS = 400_000
MAX_ENTRIES = 10_000
MAX_ATTRIBUTES = 100

_DECLARATION = re.compile(r"\s*+<\?xml\s[^>]*+>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ ")
_PRESENTATION = ("layout", "render", "groups")  # packages that cannot change a run
_COMMENTARY = ("notes", "annotation", "annotation-xml")
_MEND = "Mend the file, or export it again from the program that made it."


class Parsed(NamedTuple):
    """``document`` owns the memory of ``model``. ``remarks`` are the attributes of kermack's annotation."""

    document: Any
    model: Any
    remarks: dict[str, str]


def library() -> Any:
    return require("libsbml", "sbml", "SBML")


def parse_sbml(text: str, file: str | None) -> Parsed:
    if len(text) > MAX_BYTES:
        raise InputError(
            f"the text is over the limit of {MAX_BYTES / 1e6:g} MB", "Use a smaller model.", file=file
        )
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
    if declaration := _DECLARATION.match(text):  # it is decoded by now, whatever that says
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    screen = _Screen(b'<?xml version="1.0" encoding="UTF-8"?>' + text.encode(errors="replace"), file)
    content = screen.content()
    libsbml = library()
    document = libsbml.readSBMLFromString(content)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())[:300]
            raise InputError(
                f"this is not valid SBML: {error.getShortMessage()}",
                f"{detail}\n{_MEND}",
                file=file,
                line=error.getLine() or None,
            )
    if document.getModel() is None:
        raise InputError("this SBML file holds no model", _MEND, file=file)
    return Parsed(document, document.getModel(), screen.remarks)


class _Screen:
    """One pass that enforces the limits, refuses packages, and finds the commentary to leave out."""

    def __init__(self, raw: bytes, file: str | None) -> None:
        self.raw, self.file = raw, file
        self.remarks: dict[str, str] = {}
        self.open: list[list[int]] = []  # for each open tag: its children, and the deepest sum beneath it
        self.tags = self.prefixes = 0
        self.skipping: int | None = None  # the depth of the commentary that is open
        self.cuts = [0]  # alternately where content and commentary begin
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.StartNamespaceDeclHandler = lambda *_: self.count_prefixes(1)
        self.parser.EndNamespaceDeclHandler = lambda *_: self.count_prefixes(-1)

    def content(self) -> str:
        """The text without notes and annotations, on the same lines."""
        try:
            self.parser.Parse(self.raw, True)
        except expat.ExpatError as error:
            problem = f"this is not valid XML: {expat.ErrorString(error.code)}"
            raise InputError(problem, _MEND, file=self.file, line=error.lineno) from None
        pieces = [self.raw[a:b] for a, b in zip(self.cuts, [*self.cuts[1:], None], strict=True)]
        pieces[1::2] = [b"\n" * piece.count(b"\n") for piece in pieces[1::2]]
        return b"".join(pieces).decode()

    def error(self, problem: str, hint: str) -> InputError:
        return InputError(problem, hint, file=self.file, line=self.parser.CurrentLineNumber)

    def doctype(self, *_: object) -> None:
        raise self.error("a DOCTYPE, with its entities, is not supported", "Remove it: SBML needs none.")

    def count_prefixes(self, change: int) -> None:
        self.prefixes += change
        self.limit(self.prefixes, MAX_ATTRIBUTES, "namespaces")

    def limit(self, count: int, most: int, what: str) -> None:
        if count > most:
            raise self.error(f"the file is past the limit of {most:,} {what}", "Simplify the model.")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if not self.open and tag != "sbml":
            raise self.error(f"this is XML of <{tag[:40]}>, not SBML", "Give an SBML or a TOML model.")
        if not self.open and attributes.get("level", "").strip() not in ("2", "3"):
            level = attributes.get("level", "unknown")[:10]
            raise self.error(f"SBML Level {level} is not supported", "Export the model as Level 2 or 3.")
        self.open.append([0, 0])
        self.tags += 1
        self.limit(self.tags, MAX_TAGS, "tags")
        self.limit(len(self.open), MAX_DEPTH, "levels of nesting")
        if name == f"{ANNOTATION} model":
            self.remarks = attributes
        if self.skipping is not None:
            return
        self.limit(len(attributes), MAX_ATTRIBUTES, "attributes in a tag")
        packages = {found[1] for each in (name, *attributes) if (found := _PACKAGE.match(each))}
        if len(self.open) > 1 and (used := sorted(packages.difference(_PRESENTATION))):
            raise self.error(
                f'the SBML package "{used[0]}" is not supported',
                "Flatten the model to core SBML first." if used[0] == "comp" else "Use core SBML only.",
            )
        if tag in _COMMENTARY or _PACKAGE.match(name):
            self.skipping = len(self.open)
            self.cuts.append(self.parser.CurrentByteIndex)

    def end(self, name: str) -> None:
        if self.skipping == len(self.open):
            self.skipping, position = None, self.parser.CurrentByteIndex
            empty = not self.open[-1][0] and self.raw.endswith(b"/>", 0, position)
            self.cuts.append(position if empty else self.raw.index(b">", position) + 1)
        children, chain = self.open.pop()
        if self.skipping is None:
            self.limit(children, MAX_ENTRIES, "entries in a list")
            if "MathML" in name:  # libSBML nests a sum of n terms n deep
                chain += children
                self.limit(chain, MAX_OPERANDS, "terms in a formula")
        if self.open:
            self.open[-1] = [self.open[-1][0] + 1, max(self.open[-1][1], chain)]
