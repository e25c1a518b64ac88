"""Finished measurements, kept in build/ so that a long table can be stopped and carried on.

A file is named after the code that filled it, so a result is never taken for one of other code.
"""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path

#: A new release of one of these can change the last digits of a model, and with them a hit rate.
LIBRARIES = ("numpy", "torch", "onnxruntime")


class KeptResults:
    def __init__(self, folder, sources):
        """`sources` are the Python files, and the folders of them, on which the results depend."""
        digest = hashlib.sha256(repr([version(library) for library in LIBRARIES]).encode())
        for source in map(Path, sources):
            for file in sorted(source.rglob("*.py")) if source.is_dir() else [source]:
                digest.update(hashlib.sha256(file.read_bytes()).digest())
        self.path = Path(folder, f"results-{digest.hexdigest()[:12]}.jsonl")

    def get(self, name, measure):
        """The result of that name, measured now unless this or another process has kept it."""
        self.path.parent.mkdir(exist_ok=True)
        self.path.touch()
        results = dict(map(json.loads, self.path.read_text().splitlines()))
        if name in results:
            return results[name]
        result = measure()
        with self.path.open("a") as file:
            file.write(json.dumps([name, result]) + "\n")
        return result
