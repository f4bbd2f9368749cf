"""Run the notebooks and save their outputs. Usage: run.py [--quick] [NOTEBOOK ...]

With --quick they use few draws, and nothing is saved.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# A warning starts with the place it came from, and goes on with that line of source.
WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*\n)(  .*\n)?", re.M)


def main(*arguments):
    quick = "--quick" in arguments
    os.environ["QUICK"] = "1" * quick
    os.environ.pop("MPLBACKEND", None)
    chosen = [Path(argument) for argument in arguments if argument != "--quick"]
    for path in chosen or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            client = NotebookClient(
                notebook, timeout=1800, record_timing=False, coalesce_streams=True
            )
            client.execute(cwd=folder)
        for cell in notebook.cells:
            for output in cell.get("outputs", []):
                if "text" in output:
                    output["text"] = WARNING.sub(r"\1", output["text"])
        if not quick:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
