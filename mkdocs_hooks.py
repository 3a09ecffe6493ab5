"""The parts of the manual that are kept outside ``docs``: the saved notebooks, and the works to cite.

No notebook is run here. ``tests/test_notebooks.py`` checks that each still prints what it shows.
"""

import base64
import json
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent
_CITATIONS = "<!-- citations -->"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each notebook, with its pictures and the notebook itself."""
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        for name, content in notebook_files(path).items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """List the works that the reports cite, where a page asks for them."""
    if _CITATIONS not in markdown:
        return markdown
    names = runpy.run_path(str(ROOT / "geoacs" / "report" / "citations.py"))
    works = {work for name, group in names.items() if name.isupper() for work in _works(group)}
    return markdown.replace(_CITATIONS, "\n".join(f"- {work}" for work in sorted(works, key=str.casefold)))


def notebook_files(path: Path) -> dict[str, bytes]:
    """The files that show one notebook, by name."""
    files, parts = {path.name: path.read_bytes()}, []
    for cell in json.loads(files[path.name])["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            parts.append(f"```python\n{source}\n```")
            parts.extend(_outputs(cell["outputs"], path.stem, files))
        else:
            parts.append(source.replace("](../docs/", "](../"))
    parts.append(f"[Download this notebook]({path.name})")
    return files | {f"{path.stem}.md": "\n\n".join(parts).encode()}


def _outputs(outputs: list[dict[str, Any]], stem: str, files: dict[str, bytes]) -> Iterator[str]:
    """A cell's outputs as Markdown. Its pictures are added to ``files``."""
    for output in outputs:
        data = output.get("data", {})
        if "image/png" in data:
            name = f"{stem}_{len(files)}.png"
            files[name] = base64.b64decode("".join(data["image/png"]))
            yield f"![The picture that the code above draws]({name})"
        elif text := "".join(output.get("text") or data.get("text/plain", "")).rstrip():
            yield f"```text\n{text}\n```"


def _works(group: str | tuple[str, ...]) -> tuple[str, ...]:
    return (group,) if isinstance(group, str) else group
