"""The curvature models' CPU time to a residual of 1e-4, by solver and size, and beside a release's."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TIMED = """
import json, sys, time, warnings, scenes, tvrestore
warnings.simplefilter("ignore")
method, b, scene, side, solver = json.loads(sys.argv[1])
for side, limit in ((64, 2), (side, None)):
    started = time.process_time()
    given = {"a": 1, "b": b, "beta": 25.5, "solver": solver, "tol": 1e-4, "max_iter": limit, "jobs": 1}
    result = tvrestore.inpaint(*getattr(scenes, scene)(side), method, **given)
print(f"{time.process_time() - started:.1f}" + " (not converged)" * (not result.converged))
"""


def _seconds(checkout, *case):
    paths = os.pathsep.join(map(str, (checkout, ROOT / "examples/papers")))
    command = [sys.executable, "-c", TIMED, json.dumps(case)]
    return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths}, text=True).strip()


def curvature(options):
    """The scenes of docs/papers.md, with the thesis's parameters. --release adds that release's two best solvers."""
    for method, b in (("elastica", 20), ("cdd", 100)):
        for scene in ("ring", "text"):
            runs = [(ROOT, "newton", side) for side in (256, 512, 1024)]
            runs += [(options.release, solver, 512) for solver in ("anderson", "multigrid") if options.release]
            for checkout, solver, side in runs:
                label = f"{method}, {scene}, {side}², {solver}" + " of the release" * (checkout != ROOT)
                print(f"{label}: {_seconds(checkout, method, b, scene, side, solver)} CPU s", flush=True)
