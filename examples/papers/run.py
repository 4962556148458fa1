"""Repeat the sources' experiments: print the figures, and keep them and their pictures in a folder.

    run.py FOLDER [EXPERIMENT...] [--page docs/papers.md]

`--page` fills page.md with the figures in the folder, so one experiment can be repeated without the rest.
"""

import argparse
import json
import warnings
from pathlib import Path

from experiments import EXPERIMENTS, Panel
from matplotlib.figure import Figure

import tvrestore

COLUMNS = 5


def draw(panels, path):
    columns = min(len(panels), COLUMNS)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(3.6 * columns, 3.9 * rows), layout="constrained")
    for number, (title, values) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(title, fontsize=8)
        axes.plot(values, ".-") if values.ndim == 1 else axes.imshow(values, cmap="gray")
    figure.savefig(path)


def run(experiment, folder):
    print(experiment.__name__, flush=True)
    panels, figures = [], {}
    for found in experiment():
        if isinstance(found, Panel):
            panels.append(found)
        else:
            figures |= {name: value if isinstance(value, str) else float(value) for name, value in found.items()}
            print(f"  {found}", flush=True)
    draw(panels, folder / f"{experiment.__name__}.png")
    (folder / f"{experiment.__name__}.json").write_text(json.dumps(figures))


if __name__ == "__main__":
    by_name = {experiment.__name__: experiment for experiment in EXPERIMENTS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("experiments", nargs="*", help=", ".join(by_name))
    parser.add_argument("--page", type=Path)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", tvrestore.ConvergenceWarning)  # the figures show it
    for name in options.experiments or by_name:
        run(by_name[name], options.folder)
    if options.page:
        figures = {name: json.loads((options.folder / f"{name}.json").read_text()) for name in by_name}
        options.page.write_text(Path(__file__).with_name("page.md").read_text("utf-8").format(**figures), "utf-8")
