"""Print docs/methods.md, from the registry."""

from tvrestore import registry
from tvrestore.cli.methods import entry

print("# Methods\n\nGenerated from the registry by `make docs`. `tvrestore methods NAME` prints the same.\n")
print("`f` is the input and `u` the result. `Σ|·|` sums a Euclidean length over pixels. `∇` is forward")
print("differences, zero across the far border, and `Hu = (u_yy, u_xx, √2·u_xy)`. An inpainting model is a")
print("regulariser `R`, minimised over the hole. With a `weight`, `½Σ_known |u − f|² + weight·R(u)` is")
print("minimised everywhere. The first solver is the default, unless the method says otherwise.")
print("`auto` is chosen from the input.")
for task in registry.DEFAULTS:
    print(f"\n## {task}")
    for name in registry.names(task):
        facts = entry(task, registry.get(task, name))
        print(f"\n### {name}{' (default)' * facts['default']}\n\n{facts['summary']}. {facts['choose']}")
        print(f"\n```text\n{facts['energy']}\n```\n")
        dims = ", ".join(f"{n}-D" for n in facts["dims"])
        print(f"Source: {facts['source']}. Works in {dims}. Solvers: {', '.join(facts['solvers'])}.\n")
        print("| Parameter | Default | Meaning |\n|---|---|---|")
        for key, param in facts["params"].items():
            meaning = param["help"].replace("|", "\\|") + (
                f" ({', '.join(param['choices'])})" if param["choices"] else ""
            )
            print(f"| `{key}` | {param['default']} | {meaning} |")
