"""Run the benchmarks that are named, or all of them, and print their tables in Markdown."""

import argparse
import importlib
import platform
from importlib.metadata import version

from joblib import cpu_count

NAMES = ["speed", "growth", "threads", "sweep_scaling", "robustness"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if wrong := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(wrong)}; choose from {', '.join(NAMES)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "clarabel"))
    print(f"{cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    for name in names:
        print(f"\n## {name}\n\n{importlib.import_module(f'benchmarks.{name}').run()}", flush=True)


if __name__ == "__main__":
    main()
