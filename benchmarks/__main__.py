"""Run the benchmarks that are named, or all that need no files, and print their tables in Markdown."""

import argparse
import importlib
import platform
from importlib.metadata import version
from pathlib import Path

from joblib import cpu_count

from benchmarks import riccati

NAMES = ["speed", "growth", "threads", "sweep_scaling", "robustness", "corners"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join([*NAMES, "riccati"]))
    parser.add_argument("--plants", type=Path, metavar="FOLDER", help="the plant files for riccati")
    arguments = parser.parse_args()
    folder, names = arguments.plants, arguments.names or (["riccati"] if arguments.plants else NAMES)
    if wrong := set(names) - {*NAMES, "riccati"}:
        parser.error(f"no benchmark is called {', '.join(wrong)}; choose from {', '.join(NAMES)}, riccati")
    if ("riccati" in names) != (folder is not None):
        parser.error("riccati and --plants FOLDER go together")
    if folder is not None and not riccati.plant_files(folder):
        parser.error(f"there is no .json, .mat or .npz file in {str(folder.resolve())!r}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "clarabel"))
    print(f"{cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    for name in names:
        text = (
            riccati.run(folder) if name == "riccati" else importlib.import_module(f"benchmarks.{name}").run()
        )
        print(f"\n## {name}\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
