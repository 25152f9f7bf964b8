"""Modules that the notebooks of a release import, and that have moved since. Users' copies keep running."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "lpvlift.model.files": "lpvlift.files.plants",
    "lpvlift.theory.comparison": "lpvlift.comparison",
    "lpvlift.theory.optimum": "lpvlift.search.ladder",
    "lpvlift.theory.task": "lpvlift.search.synthesis",
}
RENAMED = {"lpvlift.theory.task": {"Task": "SynthesisTask"}}


class OldPaths(MetaPathFinder, Loader):
    """Answers an import of an old path with today's module, so that no layer need import one above it."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        today = importlib.import_module(MOVED[name])
        if name in RENAMED:
            vars(module).update({old: getattr(today, new) for old, new in RENAMED[name].items()})
        else:
            sys.modules[name] = today
