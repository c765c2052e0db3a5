"""Seeded damage to SBML files that leaves them well-formed XML, so that it reaches the reader."""

import copy
from xml.etree import ElementTree

MATHML = "{http://www.w3.org/1998/Math/MathML}"
WORDS = [
    "",
    "0",
    "-1",
    "2.5",
    "1e308",
    "1e-320",
    "INF",
    "NaN",
    "true",
    "false",
    "t",
    "N",
    "A",
    "k",
    "cell",
    "decay",
]
WORDS += ["a b", "f", "rational", "e-notation", "9" * 400, "http://www.sbml.org/sbml/symbols/delay"]
TAGS = "plus minus divide root log piecewise piece otherwise lambda bvar apply ci cn csymbol eq not xor max"
TAGS += " factorial semantics degree logbase sep true notanumber power rem"


def damaged_sbml(random, text):
    root = ElementTree.fromstring(text)
    for _ in range(random.choice([1, 1, 2, 4])):
        parent, element = random.choice(
            [(parent, child) for parent in root.iter() for child in parent] or [(root, root)]
        )
        slip = random.randrange(7)
        if slip == 0 and element is not root:
            parent.remove(element)
        elif slip == 1:
            parent.insert(0, copy.deepcopy(random.choice([element, random.choice(list(root.iter()))])))
        elif slip == 2 and element.attrib:
            del element.attrib[random.choice(list(element.attrib))]
        elif element.attrib and not element.tag.endswith("cn"):
            element.set(random.choice(list(element.attrib)), random.choice(WORDS))
        elif slip < 5 and element.tag.startswith(MATHML):
            element.tag = MATHML + random.choice(TAGS.split())
        else:
            element.text = random.choice(WORDS)
    for element in root.iter():  # libSBML wants default namespaces, not prefixes
        space, _, element.tag = element.tag[1:].partition("}")
        if element.tag in ("sbml", "math"):
            element.set("xmlns", space)
    return ElementTree.tostring(root, "unicode")
