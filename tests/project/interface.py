"""Lists the public interface of the lpvlift on the path. To record a release, in its checkout:

python tests/project/interface.py . > tests/data/release_X_Y/interface.json
python tests/project/interface.py . imports > tests/data/release_X_Y/imports.txt
"""

import argparse
import ast
import importlib
import inspect
import json
import re
import sys
import types
from pathlib import Path

import lpvlift as ll
from lpvlift.cli.arguments import parser

MODULES = ("lpvlift", "lpvlift.notebook", "lpvlift.plots", "lpvlift.sweeps")
METHODS = (types.FunctionType, classmethod, staticmethod)
RESULTS = (ll.Analysis, ll.Design)  # the library makes them, so their constructors are its own


def samples():
    """An object of each kind that a user gets hold of."""
    plant = ll.Plant(
        parameters={"k": (1, 2)}, A=0, Bw=-1, Cz=1, Bp=[[1, 0]], Bu=1, Cp=[1, 0], Dpu=[0, 1], Cy=1, Dyp=[0, 1]
    )
    design, path = ll.synthesize(plant, time_scale=1), ll.Trajectory([0, 1], {"k": [1, 2]})
    loop = ll.FeedbackLoop(plant, -1)
    return {
        "Plant()": plant,
        "Plant().at()": plant.at([1]),
        "Plant().value_set": plant.value_set,
        "Plant(vertices).value_set": ll.example_plant("polytopic").value_set,
        "Parameter()": ll.Parameter("k", (1, 2)),
        "H2()": ll.H2(),
        "L2Gain()": ll.L2Gain(),
        "Passivity()": ll.Passivity(),
        "QuadraticPerformance()": ll.QuadraticPerformance(-1, 0, 1),
        "Design()": design,
        "Design().certificate": design.certificate,
        "Design().controller": design.controller,
        "Design().controller.at()": design.controller.at([1]),
        "Design().controller.cells[0]": design.controller.cells[0],
        "Analysis()": ll.analyze(plant, None),
        "Trajectory()": path,
        "FeedbackLoop()": loop,
        "FeedbackLoop().simulate()": loop.simulate(path),
        "FeedbackLoop().worst_frozen()": loop.worst_frozen(),
    }


def arguments(function):
    """Each argument as "name kind" or "name kind default"."""
    return [
        " ".join([p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])])
        for p in inspect.signature(function).parameters.values()
    ]


def library(is_documented=lambda name: True):
    """Each name, with its arguments if it can be called, an error's bases, or else nothing."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, key = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(item) and issubclass(item, Exception):
                found[key] = {"bases": [base.__name__ for base in item.__mro__[1:]]}
            else:
                found[key] = {} if item in RESULTS else {"arguments": arguments(item)}
    for label, sample in samples().items():
        for name in dir(sample):
            if name[0] != "_" and not hasattr(tuple, name) and is_documented(name):
                method = isinstance(inspect.getattr_static(sample, name), METHODS)
                found[f"{label}.{name}"] = {"arguments": arguments(getattr(sample, name))} if method else {}
        if isinstance(sample, tuple):
            found[label] = {"unpacks": list(sample._fields)}
    found["Design().summary"]["keys"] = list(samples()["Design()"].summary())
    return found


def flags(command=None, prefix="lpvlift"):
    found, positions = {}, []
    for action in (command or parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subcommand in action.choices.items():
                found |= flags(subcommand, f"{prefix} {name}")
            continue
        positions += [] if action.option_strings else [action.dest]
        for flag in action.option_strings or [str(len(positions))]:
            found[f"{prefix} {flag}"] = {
                "action": type(action).__name__,
                "required": action.required,
                "default": action.default,
                "type": getattr(action.type, "__name__", None),
                "choices": list(action.choices or ()),
            }
    return found


def notebook_parameters(root):
    found = {}
    for path in sorted(root.glob("notebooks/*.ipynb")):
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                for line in ast.parse("".join(cell["source"])).body:
                    found[f"{path.name} {line.targets[0].id}"] = {
                        "default": repr(ast.literal_eval(line.value))
                    }
    return found


def documented(root):
    """Whether the manual, a notebook or an exported docstring of this checkout uses an attribute's name."""
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("notebooks/*.ipynb")]
    text = " ".join(page.read_text("utf-8") for page in pages)
    docstrings = " ".join(getattr(ll, name).__doc__ or "" for name in ll.__all__)
    names = {*re.findall(r"[.`](\w+)", text + docstrings), *re.findall(r"(\w+) : ", docstrings)}
    own = {name for item in ll.__all__ for name in vars(getattr(ll, item))}
    return (names | own | set(ll.example_plant("academic").matrices)).__contains__


def imports(root):
    """What the manual and the notebooks import, and what they take from an imported module."""
    texts = [page.read_text("utf-8") for page in [root / "README.md", *root.glob("docs/*.md")]]
    for path in root.glob("notebooks/*.ipynb"):
        cells = json.loads(path.read_text("utf-8"))["cells"]
        texts.append("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"))
    found = set()
    for text in texts:
        for module, names in re.findall(r"^ *from (lpvlift[\w.]*) import (.*)", text, re.MULTILINE):
            for words in map(str.split, names.split(",")):
                found.add(f"from {module} import {words[0]}")
                if (root / "lib" / module.replace(".", "/") / f"{words[0]}.py").exists():
                    used = re.findall(rf"\b{words[-1]}\.(\w+)\(", text)
                    found.update(f"from {module}.{words[0]} import {name}" for name in used)
    return sorted(found)


if __name__ == "__main__":
    root = Path(sys.argv[1])
    if sys.argv[2:] == ["imports"]:
        print(*imports(root), sep="\n")
    else:
        entries = library(documented(root)) | flags() | notebook_parameters(root)
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        print("{\n" + ",\n".join(lines) + "\n}")
