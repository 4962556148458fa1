"""One image of a DICOM dataset, and the places where its attributes may be."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray


class Private(NamedTuple):
    """A maker's element. Without a dictionary it comes as bytes: of a binary type, or else of text."""

    maker: str
    tag: int
    binary: str | None = None


class Frame(NamedTuple):
    """One image of a dataset."""

    dataset: Any
    number: int

    def get(self, name: str, group: str = "", default: Any = None) -> Any:
        """An attribute, which an enhanced file keeps in a `group`: per frame, or once for all its frames."""
        holders = [self.dataset]
        for groups, index in (("SharedFunctionalGroupsSequence", 0), ("PerFrameFunctionalGroupsSequence", self.number)):
            if group and index < len(items := self.dataset.get(groups) or ()):
                holders += (items[index].get(group) or ())[:1]
        return next((one.get(name) for one in holders[::-1] if one.get(name) not in (None, "")), default)

    def entry(self, vector: str) -> int | None:
        """The frame's own number in one of nuclear medicine's lists, which have one for each frame."""
        numbers = self.dataset.get(vector)
        numbers = [numbers] if isinstance(numbers, int) else numbers or ()
        return numbers[self.number] if self.number < len(numbers) else None

    def is_made_by(self, maker: str) -> bool:
        return str(self.dataset.get("Manufacturer", "")).upper().startswith(maker)

    def private(self, element: Private) -> ndarray:
        """The numbers in a private element, if any. It goes by the maker, as anonymisers remove a block's creator."""
        if not self.is_made_by(element.maker) or element.tag not in self.dataset:
            return np.empty(0)
        try:
            value = self.dataset[element.tag].value
            if isinstance(value, bytes) and element.binary:
                value = np.frombuffer(value, element.binary)
            elif isinstance(value, bytes):
                value = value.decode("ascii").strip(" \0").split("\\")
            return np.ravel(() if value is None else value).astype(float)
        except (ValueError, TypeError):  # another program's element, in the same place
            return np.empty(0)
