"""Parsing others' XML."""

import re
from xml.etree import ElementTree

from processors.errors import InputError

_CONTROL_CHARACTERS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# liblsl writes control characters as references, which XML forbids all the same.
_CONTROL_REFERENCES = re.compile(r"&#0?(?:[0-8]|1[124-9]|2\d|3[01]);")


def parse_xml(text: str, source: str) -> ElementTree.Element:
    """The root of decoded XML, with namespaces dropped. Entities are refused, not expanded."""
    if "<!ENTITY" in text:
        raise InputError(f"{source} declares XML entities, which are not read. Remove them.")
    text = _CONTROL_REFERENCES.sub(" ", _CONTROL_CHARACTERS.sub(" ", text))
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.lstrip()))
    except ElementTree.ParseError as error:
        raise InputError(f"{source} is not well-formed XML ({error}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
