"""Print the stored score, the present one and their difference, for each case and group. The status is 1 if any fail.

python tests/gate/scores.py [GROUP...] [--set NAME=VALUE]... [--write]
"""

import argparse
import ast
import sys
import time
from pathlib import Path
from statistics import fmean

from cases import GROUPS

STORE = Path(__file__).with_name("scores.txt")
MAX_GROUP_CHANGE = 0.05  # dB; the least gain that is worth a special case in the code
MAX_CASE_CHANGE = 0.3  # dB; so that gains elsewhere in a group cannot hide one picture's loss


def read(path=STORE):
    """The stored scores, by group and then by case."""
    scores = {}
    for line in path.read_text("utf-8").splitlines():
        group, case, score = line.split()
        scores.setdefault(group, {})[case] = float(score)
    return scores


def write(scores, path=STORE):
    lines = [f"{group} {case} {score:.3f}\n" for group in sorted(scores) for case, score in scores[group].items()]
    path.write_text("".join(lines), "utf-8", newline="\n")


def measure(group, **options):
    scores = {}
    for name, case in GROUPS[group]():
        assert name not in scores, f"{group} has two cases called {name}"
        scores[name] = case.score(**options)
    return scores


def faults(old, new):
    """Why a group fails. A rise fails too, since a later fall could hide behind a score that is too low."""
    found = [f"{case} has no stored score" for case in new if case not in old]
    found += [f"{case} has a stored score, but is no case" for case in old if case not in new]
    changes = {case: new[case] - old[case] for case in new if case in old}
    judged = [(case, change, MAX_CASE_CHANGE) for case, change in changes.items()]
    if changes:
        judged.append(("the mean", fmean(changes.values()), MAX_GROUP_CHANGE))
    for name, change, limit in judged:
        if change >= limit:
            found.append(f"{name} rose by {change:.3f} dB, so the stored score is stale")
        elif not change > -limit:  # NaN fails too
            found.append(f"{name} fell by {-change:.3f} dB")
    return found


def table(group, old, new):
    rows = [(case, old.get(case, float("nan")), score) for case, score in new.items()]
    rows.append(("MEAN", fmean(row[1] for row in rows), fmean(new.values())))
    return "\n".join(f"{group:18}{case:22}{was:8.3f}{now:8.3f}{now - was:+8.3f}" for case, was, now in rows)


def _option(text):
    name, value = text.split("=", 1)
    return name, ast.literal_eval(value)


def main(arguments=None, path=STORE):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"by default all of {', '.join(GROUPS)}")
    use = parser.add_mutually_exclusive_group()
    use.add_argument("--set", type=_option, action="append", default=[], metavar="NAME=VALUE", help="pass to each call")
    use.add_argument("--write", action="store_true", help="store the present scores")
    given = parser.parse_args(arguments)
    if unknown := [group for group in given.groups if group not in GROUPS]:
        parser.error(f"no group is called {unknown[0]}; choose from {', '.join(GROUPS)}")

    stored = read(path)
    present = {}
    failures = [f"{group}: it has stored scores, but is no group" for group in stored if group not in GROUPS]
    print(f"{'group':18}{'case':22}{'old':>8}{'new':>8}{'change':>8}")
    for group in given.groups or GROUPS:
        start = time.process_time()
        old = stored.get(group, {})
        present[group] = measure(group, **dict(given.set))
        print(table(group, old, present[group]), f"  ({time.process_time() - start:.1f} CPU s)", flush=True)
        failures += [f"{group}: {fault}" for fault in faults(old, present[group])]

    if given.write:
        write({group: scores for group, scores in (stored | present).items() if group in GROUPS}, path)
        return 0
    print("\n".join(failures) or "The gate passes.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
