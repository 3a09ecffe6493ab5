"""Every example in the README and the manual runs, in a reader's order, and prints the answers that it shows."""

import re
import runpy
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest

from geoacs.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
# In backticks, a command is only named, as in the advice of a warning.
COMMAND = re.compile(rf"(?<!`)\bgeoacs(\.exe)? +(-|({'|'.join(main.commands)})\b)")
ANSWER = re.compile(r"^[A-Z][^:\n]*: [-±]?\d.*$", re.MULTILINE)
RUN, NOT_RUN = {"sh", "python"}, {"text", "toml"}


def blocks(page):
    """The language, first line number and code of each fenced block."""
    text = page.read_text(encoding="utf-8")
    found = list(FENCE.finditer(text))
    assert 2 * len(found) == text.count("```"), f"{page.name} has a block that is not closed"
    return [(block[2], text.count("\n", 0, block.start(3)) + 1, textwrap.dedent(block[3])) for block in found]


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if RUN & {block[0] for block in blocks(page)}], ids=lambda page: page.name
)
def test_examples_run(page, cli, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path, dirs_exist_ok=True)
    namespace, printed = {"__name__": "__main__"}, ""
    for language, line, code in blocks(page):
        if language == "python":
            # Padded so that a traceback gives the page's own line numbers.
            exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
        elif language == "sh":
            for program, *arguments in commands(code):
                assert program == "geoacs", f"{page.name}:{line}: only geoacs commands can be run"
                outcome = cli(*arguments)
                assert outcome.exit_code == 0, f"{page.name}:{line}: {outcome.output}"
                printed = " ".join(outcome.stdout.split())
        elif printed:
            for answer in ANSWER.findall(code):
                assert answer in printed, f"{page.name}:{line}: {printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_escapes_being_run(page):
    for language, line, code in blocks(page):
        assert language in RUN | NOT_RUN, f"{page.name}:{line}: unknown language {language!r}"
        # The cluster's commands need a scheduler, and are run by the test that starts one.
        if language in NOT_RUN and page.name != "clusters.md":
            assert not COMMAND.search(code), f"{page.name}:{line}: put geoacs commands in a sh block"


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_reaches_the_site_with_its_code_and_pictures(path):
    pytest.importorskip("mkdocs")
    files = runpy.run_path(str(ROOT / "mkdocs_hooks.py"))["notebook_files"](path)
    page, saved = files[f"{path.stem}.md"].decode(), path.read_text(encoding="utf-8")
    pictures = re.findall(r"!\[.*\]\((.*)\)", page)
    assert len(set(pictures)) == saved.count('"image/png": "') > 0
    assert all(files[name].startswith(b"\x89PNG") for name in pictures)
    assert page.count("```python\n") == saved.count('"cell_type": "code"')
    assert "../docs/" not in page
