"""A mode for developers, in which a kernel raises IndexError rather than reach outside an array."""

import os

CHECKS_INDICES = os.environ.get("TVRESTORE_CHECK_INDICES", "0") not in ("", "0")
