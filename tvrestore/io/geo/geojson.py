"""Prepare GeoJSON for GDAL: as one document in UTF-8, with plain numbers, and with no links to follow."""

import json
import logging
import re
from typing import Any

from ...errors import InputError, brief
from ..tables.cells import decode_text

_BETWEEN = re.compile(r"[\s\x1e]*")  # the documents of a sequence; see RFC 8142
_QUOTED = re.compile(r'"coordinates"\s*:[\s\[\]\d.,eE+-]*\[[\s\d.,eE+-]*"')
log = logging.getLogger("tvrestore")


def _unquoted(node: Any, is_place: bool = False) -> Any:
    """GeoJSON with numbers in place of quoted coordinates, which some exports write and GDAL drops."""
    if isinstance(node, dict):
        return {
            key: value if key == "properties" else _unquoted(value, key == "coordinates") for key, value in node.items()
        }
    if isinstance(node, list):
        return [_unquoted(one, is_place) for one in node]
    if is_place and isinstance(node, str):
        try:
            return float(node)
        except ValueError as error:
            raise InputError(f"the quoted coordinate '{brief(node, 40)}' is not a number") from error
    return node


def _is_link(crs: Any) -> bool:
    """Whether a `crs` member gives a URL, which GDAL would fetch."""
    kinds = [value for key, value in crs.items() if key.lower() == "type"] if isinstance(crs, dict) else []
    return any(str(kind).lower().startswith(("link", "url")) for kind in kinds)


def for_gdal(content: bytes) -> tuple[bytes, dict[str, Any]]:
    """The document for GDAL, and its members."""
    text = decode_text(content)[0].strip()
    links = []

    def without_links(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        own = [key for key, value in pairs if isinstance(value, dict) and key.lower() == "crs" and _is_link(value)]
        links.extend(own)
        return {key: value for key, value in pairs if key not in own}

    decoder = json.JSONDecoder(object_pairs_hook=without_links)
    documents: list[Any] = []
    place = 0
    while place < len(text) or not documents:
        document, place = decoder.raw_decode(text, place)
        documents.append(document)
        place = gap.end() if (gap := _BETWEEN.match(text, place)) else place
    members = documents[0]
    if len(documents) > 1:
        features = [feature for one in documents for feature in one.get("features", [one])]
        members = {"type": "FeatureCollection", "features": features}
        members |= {key: documents[0][key] for key in ("crs", "name") if key in documents[0]}
    if links:
        log.warning("its coordinate system is a link, which is not followed; --crs gives one")
        members["name"] = "planar"
    if links or len(documents) > 1 or _QUOTED.search(text):
        text = json.dumps(_unquoted(members))
    return text.encode(), members
