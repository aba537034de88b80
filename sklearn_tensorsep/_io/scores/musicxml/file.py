"""A MusicXML file, plain or packed, as a tree. No entity is expanded, and no link is followed."""

import io
import zipfile
import zlib
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring
from xml.parsers import expat

from ...text import decode

MAX_XML_BYTES = 64 * 2**20
_CONTAINER, _EXTENSIONS = "META-INF/container.xml", (".xml", ".musicxml")
_EXPORT = "Export the score as MusicXML, MIDI or CSV."


def musicxml_tree(data: bytes) -> Element:
    """Return the root of a score in the partwise form."""
    root = _parsed(_unpacked(data) if data.startswith(b"PK") else data)
    if root.tag == "score-timewise":
        return _partwise(root)
    if root.tag != "score-partwise":
        raise ValueError(f"It is XML, but no MusicXML score: it holds <{root.tag[:40]}>. {_EXPORT}")
    return root


def _unpacked(data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            if _CONTAINER in names:
                listed = _parsed(_member(archive, _CONTAINER)).iterfind(".//rootfile")
                names = [entry.get("full-path", "") for entry in listed] + names
            elif "[Content_Types].xml" in names:  # a workbook
                names = []
            for name in names:
                is_hidden = name.startswith(("META-INF/", "__MACOSX/"))
                if name.lower().endswith(_EXTENSIONS) and not is_hidden:
                    return _member(archive, name)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, OSError):
        raise ValueError(
            f"It is neither MIDI nor text, but an archive that cannot be unpacked. {_EXPORT}"
        ) from None
    raise ValueError(f"It is neither MIDI nor text, but an archive without MusicXML. {_EXPORT}")


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    # Other methods unpack without a bound, however little is asked for.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile
    with archive.open(name) as file:
        if len(data := file.read(MAX_XML_BYTES + 1)) > MAX_XML_BYTES:
            limit = MAX_XML_BYTES // 2**20
            raise ValueError(f"Unpacked, it is larger than the limit of {limit} MiB for a score.")
    return data


def _parsed(data: bytes) -> Element:
    try:
        # Expat alone would refuse a misstated encoding, and those of East Asia.
        root = fromstring(_undeclared(decode(data, encodings=None)[0].lstrip()))
    except (ParseError, expat.ExpatError) as error:
        raise ValueError(f"The XML is damaged or cut short ({error}).") from None
    for element in root.iter() if "}" in root.tag else ():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _undeclared(xml: str) -> str:
    """Read up to the root, and refuse the declarations by which a small file could grow."""

    def refuse(*details: object) -> None:
        raise ValueError("It declares XML entities or attributes, which are never expanded.")

    def stop(*details: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    parser.StartElementHandler = stop
    with suppress(StopIteration):
        parser.Parse(xml, True)
    return xml


def _partwise(timewise: Element) -> Element:
    root, parts = Element("score-partwise"), {}
    root.extend(child for child in timewise if child.tag != "measure")
    for measure in timewise.iterfind("measure"):
        for part in measure.iterfind("part"):
            if (key := part.get("id", "")) not in parts:
                parts[key] = SubElement(root, "part", id=key)
            SubElement(parts[key], "measure", measure.attrib).extend(part)
    return root
