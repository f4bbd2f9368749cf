"""Pages of the site that are kept elsewhere: the README, the notebooks and the docstrings."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"), key=lambda x: int(x.name.split("-")[0]))
# Where each file of the repository that a page links to stands in the site.
PLACES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.cff",
    "benchmarks/results.json": "results.json",
}
# Of these only the constructor is public. Their other members serve `fit`.
OPAQUE = {"OdeModel", "CaptureRecaptureModel"}


def on_config(config: Any) -> None:
    config.nav.insert(4, {"Notebooks": [f"{path.stem}.md" for path in NOTEBOOKS]})


def on_files(files: Files, config: Any) -> None:
    texts = {place: (ROOT / name).read_text(encoding="utf-8") for name, place in PLACES.items()}
    texts |= {f"{path.stem}.md": "\n\n".join(_cells(path)) for path in NOTEBOOKS}
    texts["api.md"] = "\n\n".join(_api())
    for place, text in texts.items():
        files.append(File.generated(config, place, content=text))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The site is one flat folder, but for the evidence."""

    def moved(link: re.Match[str]) -> str:
        if page.file.src_uri.startswith("evidence/") and not link[1].startswith("../"):
            return link[0]
        up = "../" if page.file.src_uri.startswith("evidence/") else ""
        path = link[1].removeprefix(up).removeprefix("../").removeprefix("docs/")
        return f"]({up}" + PLACES.get(path, re.sub(r"notebooks/(.*)\.ipynb", r"\1.md", path))

    return re.sub(r"\]\((?!http|data:)([^)#]+)", moved, markdown)


def _cells(path: Path) -> Iterator[str]:
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                yield f"![The plot](data:image/png;base64,{''.join(data['image/png']).strip()})"
            else:
                yield f"```text\n{''.join(output.get('text') or data['text/plain']).rstrip()}\n```"


def _api() -> Iterator[str]:
    yield "# API\n\nThese are the docstrings. [The reference](reference.md) is the short list."
    for package, file in (
        ("predprey", "__init__.pyi"),
        ("predprey.validation.estimators", "__init__.py"),
    ):
        yield f"## {package}"
        text = ROOT.joinpath(*package.split("."), file).read_text(encoding="utf-8")
        for name in sorted(re.findall(r'(?: as |^    ")(\w+)', text, re.M), key=str.lower):
            yield f"::: {package}.{name}" + "\n    options: {members: false}" * (name in OPAQUE)
