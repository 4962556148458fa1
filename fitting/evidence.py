"""Catch what the package hands to a correcting network."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from tvrestore.solvers import correction


@contextmanager
def uncorrected(module):
    """Within this, the module's correction is zero and needs no weights. It gives the list of each call's evidence."""
    seen = []

    def record(layers, evidence, views):
        seen.append(correction.Evidence(*map(np.array, evidence)))  # copies, since some are overwritten later
        return np.zeros_like(evidence.image)

    with mock.patch.object(module, "correction", record), mock.patch.object(module, "fitted"):
        yield seen


def inputs_of(evidence):
    """The network's input maps (features, rows, columns)."""
    return correction.inputs_of(evidence[:3], evidence.levels).inside[: correction.first_input(len(evidence.levels))]
