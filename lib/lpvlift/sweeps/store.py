"""Finished results on disk: a folder with one small JSON file a solve, named by the hash of its task."""

from __future__ import annotations

import json
import math
import tempfile

from lpvlift.errors import InputError, LpvliftError
from lpvlift.files.storage import PathLike, as_path, is_read_only, read_json, require_format, write_atomically
from lpvlift.sweeps.tasks import Outcome, Task

FORMAT, VERSION = "lpvlift-result", 1

# A failure, a time-out or a crash may be the machine's fault, so these are tried again.
_FINAL = ("ok", "infeasible")


class Store:
    """Each file is written atomically, so any number of sweeps may share a store and be killed."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = as_path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(
                f"cannot store results in {str(folder)!r}: {error.strerror}; give a folder you can write to"
            ) from None

    def get(self, key: str, task: Task) -> Outcome | None:
        """The stored outcome, or None if it is missing, damaged or worth another try."""
        try:
            record = read_json(self.folder / f"{key}.json")
            require_format(record, FORMAT, VERSION)
            found = {name: record[name] for name in ("status", "message", "values", "seconds")}
            sound = (
                record["key"] == key
                and found["status"] in _FINAL
                and (found["status"] != "ok" or task["bound"] in found["values"])
                and isinstance(found["message"], str)
                and all(map(math.isfinite, [found["seconds"], *found["values"].values()]))
            )
        except (LpvliftError, KeyError, TypeError, AttributeError):
            return None
        return found if sound else None

    def put(self, key: str, task: Task, outcome: Outcome) -> None:
        plant = {name: task["plant"].get(name) for name in ("name", "constants")}
        record = {"format": f"{FORMAT}/{VERSION}", "key": key} | task | {"plant": plant} | outcome
        if not is_read_only(path := self.folder / f"{key}.json"):  # the table still gets the new result
            write_atomically(path, json.dumps(record) + "\n")
