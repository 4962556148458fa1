"""Keep an XMP packet true to its file: it may announce a gain map or a video that follows the picture.

The packet is edited as text, so that the rest of it stays as it was, also where it is not well-formed.
See Android's "Ultra HDR image format" and "Motion Photo format".
"""

import re

GAIN_MAP = b"http://ns.adobe.com/hdr-gain-map/1.0/"
APPLE_GAIN_MAP = b"http://ns.apple.com/HDRGainMap/1.0/"
CONTAINER = b"http://ns.google.com/photos/1.0/container/"
ITEM = CONTAINER + b"item/"
# Each namespace, its usual prefix, and a pattern for those of its properties that speak of attached data.
_GAIN_MAP_CLAIMS = ((GAIN_MAP, b"hdrgm", rb"\w+"), (APPLE_GAIN_MAP, b"HDRGainMap", rb"\w+"))
_OTHER_CLAIMS = (
    (CONTAINER, b"Container", b"Directory"),
    (ITEM, b"Item", rb"(?!)"),  # they stand only inside the directory
    (b"http://ns.google.com/photos/dd/1.0/container/", b"Container", b"Directory"),
    (b"http://ns.google.com/photos/1.0/camera/", b"GCamera", rb"(?:MotionPhoto|MicroVideo)\w*"),
)
# Only a gain map's own packet has these. There they describe the samples, and claim nothing.
_IS_GAIN_MAP = re.compile(rb":GainMapMax\b|aux:hdrgainmap")
_EMPTY = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
)
_DESCRIPTION = (
    b'<rdf:Description rdf:about="" xmlns:Container="%s" xmlns:Item="%s" xmlns:hdrgm="%s" hdrgm:Version="1.0">'
    b'<Container:Directory><rdf:Seq><rdf:li rdf:parseType="Resource">'
    b'<Container:Item Item:Semantic="Primary" Item:Mime="image/jpeg"/></rdf:li><rdf:li rdf:parseType="Resource">'
    b'<Container:Item Item:Semantic="GainMap" Item:Mime="image/jpeg" Item:Length="%d"/>'
    b"</rdf:li></rdf:Seq></Container:Directory></rdf:Description>"
)


def _declaration(prefix: bytes, namespace: bytes) -> bytes:
    return rb"\sxmlns:(%s)\s*=\s*[\"']%s[\"']" % (prefix, re.escape(namespace))


def _without_elements(packet: bytes, name: bytes) -> bytes:
    kept = []
    place = 0
    opening = re.compile(rb"<(%s)(?=[\s/>])[^<>]*>" % name)
    while found := opening.search(packet, place):
        kept.append(packet[place : found.start()])
        place = found.end()
        if not found[0].endswith(b"/>"):
            closing = re.compile(rb"</%s\s*>" % re.escape(found[1])).search(packet, place)
            if not closing:
                break
            place = closing.end()
    return b"".join(kept) + packet[place:]


def _without(packet: bytes, namespace: bytes, usual: bytes, properties: bytes) -> bytes:
    """Without some properties, as elements or as attributes, and without their namespace if nothing else uses it."""
    for prefix in map(re.escape, {usual, *re.findall(_declaration(rb"[\w.-]+", namespace), packet)}):
        name = prefix + b":" + properties
        packet = _without_elements(packet, name)
        packet = re.sub(rb"\s%s\s*=\s*(?:\"[^\"]*\"|'[^']*')" % name, b"", packet)
        if not re.search(rb"[\s<]%s:" % prefix, packet):
            packet = re.sub(_declaration(prefix, namespace), b"", packet)
    return packet


def without_claims(packet: bytes) -> bytes:
    """The packet of a picture that nothing follows."""
    for claim in _OTHER_CLAIMS + (() if _IS_GAIN_MAP.search(packet) else _GAIN_MAP_CLAIMS):
        packet = _without(packet, *claim)
    return packet


def claims_gain_map(packet: bytes) -> bool:
    """Whether it announces a gain map in the way of Ultra HDR."""
    return _without(packet, *_GAIN_MAP_CLAIMS[0]) != packet


def with_gain_map(packet: bytes | None, length: int) -> bytes:
    """The packet of a picture that a gain map of `length` bytes follows, and nothing else."""
    before, end, after = without_claims(packet or _EMPTY).rpartition(b"</rdf:RDF>")
    if not end:  # it is no RDF that could be added to
        return with_gain_map(None, length) + after
    after = b" ".join(after.split())  # its padding makes room, as a JPEG's segment is short
    return before + _DESCRIPTION % (CONTAINER, ITEM, GAIN_MAP, length) + end + after
