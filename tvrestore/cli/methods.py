"""tvrestore methods."""

import textwrap
from typing import Any

import click

from .. import registry
from ..errors import unknown
from ..io.tables.records import json_line
from ..methods.spec import Method
from . import display


def entry(task: str, method: Method) -> dict[str, Any]:
    """A method as JSON."""
    params = {
        name: {
            "help": field.help,
            "default": "auto" if callable(field.default) or field.default is None else field.default,
            "choices": list(field.choices) or None,
            "unit": field.unit,
        }
        for name, field in method.fields.items()
    }
    return {
        "name": method.name,
        "task": task,
        "solvers": list(method.solvers),
        "default": method.name == registry.DEFAULTS[task],
        "params": params,
        "dims": list(method.dims),
        "summary": method.summary,
        "energy": (method.energy or "").strip(),
        "choose": method.choose,
        "source": method.source,
    }


def _explain(facts: dict[str, Any]) -> None:
    dims = ", ".join(f"{n}-D" for n in facts["dims"])
    display.say(f"{facts['name']} ({facts['task']}; {dims}): {facts['summary']}\n")
    display.say(f"Energy:\n{textwrap.indent(facts['energy'], '  ')}\n")
    solvers = ", ".join([f"{facts['solvers'][0]} (default)", *facts["solvers"][1:]])
    for label, text in (("When to choose it", facts["choose"]), ("Source", facts["source"]), ("Solvers", solvers)):
        display.say(textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  "))
    rows = [
        (name, param["default"], param["help"] + (f" [{'|'.join(param['choices'])}]" if param["choices"] else ""))
        for name, param in facts["params"].items()
    ]
    display.say("")
    if rows:
        display.table(("parameter", "default", "meaning"), rows)
        display.say("")


@click.command("methods")
@click.argument("name", required=False)
@click.option("--json", is_flag=True, help="Print one JSON object per method.")
def command(name: str | None, json: bool) -> None:
    """List the methods, or explain one: its energy, source, solvers and parameters.

    \b
    Examples:
      tvrestore methods
      tvrestore methods tv-stokes
    """
    every = [(task, own) for task in registry.DEFAULTS for own in registry.names(task)]
    found = [entry(task, registry.get(task, own)) for task, own in every if name in (None, own, task)]
    if not found:
        raise unknown("method", name, dict.fromkeys(own for _, own in every))
    if json:
        display.say("\n".join(map(json_line, found)))
    elif name is None or name in registry.DEFAULTS:
        rows = [(m["name"], m["task"], m["summary"] + (" (default)" if m["default"] else "")) for m in found]
        display.table(("method", "task", "what it does"), rows)
    else:
        for facts in found:
            _explain(facts)
