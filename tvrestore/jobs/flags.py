"""Reword for the command line a message that names the arguments of the Python functions."""

import re
from dataclasses import fields

from ..tasks.request import Request

ARGUMENTS = {field.name for field in fields(Request)} | {"channel_axis", "memory"}
ARGUMENTS |= {"max_distance", "uncertainty", "validate"}
_NAMED = re.compile(rf'`({"|".join(sorted(ARGUMENTS))})(?:=True|="?([^`"]*)"?)?`')


def as_flags(message: str) -> str:
    """`max_iter` becomes --max-iter, `noise="camera"` becomes --noise camera, and `wrap=True` becomes --wrap."""
    return _NAMED.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip(), message)
