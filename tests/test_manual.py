"""Every example runs, and so does every block of code in the README and under docs/.

A page's blocks run in order, in one namespace and one empty folder. A block of data whose first line is
`# NAME.ext` is written to that file. A block under the line `<!-- not run -->` is left alone. With
STREAMSSM_PICTURES set, the pictures that a page draws replace those of the same name that it shows.
"""

import doctest
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
OPTIONAL = ("pyspark",)
BLOCK = re.compile(r"(<!-- not run -->\s*)?^( *)```(\w*)\n(.*?)^\2```$", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _no_windows(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def need_libraries(code):
    for name in OPTIONAL:
        if re.search(rf"^\s*(import|from) {name}", code, re.MULTILINE):
            pytest.importorskip(name)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda it: it.name)
def test_example(script, tmp_path, monkeypatch, capfd):
    code, arguments = script.read_text(), [str(script)]
    need_libraries(code)
    monkeypatch.chdir(tmp_path)
    if re.search(r"multiprocessing|pyspark|import signal", code):
        subprocess.run([sys.executable, *arguments], check=True, timeout=300)
    else:
        monkeypatch.setattr(sys, "argv", arguments)
        runpy.run_path(str(script), run_name="__main__")
    assert capfd.readouterr().out or any(tmp_path.iterdir())


def run_shell(code, command):
    """Plain calls of our own command run in this process, which is quicker."""
    lines = [it for it in code.replace("\\\n", " ").splitlines() if it.strip() and it.strip()[0] != "#"]
    if all(line.startswith("streamssm") and not re.search(r"[|<>&;$]", line) for line in lines):
        for line in lines:
            finished = command(*shlex.split(line, comments=True)[1:])
            assert finished.status == 0, f"{line}\n{finished.err}"
        return
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = f'streamssm() {{ python -m streamssm "$@"; }}; set -eo pipefail\n{code}'
    subprocess.run(
        ["bash", "-c", script],
        check=True,
        timeout=120,
        stdin=subprocess.DEVNULL,
        env=os.environ | {"PATH": path},
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda it: it.name)
def test_page(page, command):
    text, namespace = page.read_text(), {"__name__": "__main__"}
    assert text.count("```") == 2 * len(BLOCK.findall(text)), "a fence is not closed, or not on its own line"
    for block in BLOCK.finditer(text):
        left_alone, language, code = block[1], block[3], textwrap.dedent(block[4])
        line = text.count("\n", 0, block.start(4))
        if left_alone:
            continue
        if language == "pycon" or code.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), line)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            namespace = test.globs
        elif language == "python":
            need_libraries(code)
            exec(compile("\n" * line + code, str(page), "exec"), namespace)
        elif language == "sh":
            if not re.search(r"\bscripts/|\bpip ", code):  # those need a clone
                run_shell(code, command)
        elif name := re.match(r"# ([\w-]+\.\w+)\n", code):
            Path(name[1]).write_text(code)
    for link in links(page) if os.environ.get("STREAMSSM_PICTURES") else ():
        if link.endswith(".png") and Path(Path(link).name).exists():
            shutil.copy(Path(link).name, page.parent / link)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", it.lower()).replace(" ", "-") for it in headings}


def links(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    return [it for it in re.findall(r"\]\(([^)\s]+)\)", prose) if "://" not in it]


@pytest.mark.parametrize("page", PAGES, ids=lambda it: it.name)
def test_links_resolve(page):
    broken = []
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_index_lists_every_page():
    assert {it.name for it in PAGES[1:]} - set(links(ROOT / "docs" / "index.md")) == {"index.md"}


def test_every_option_of_the_command_is_in_the_manual(command):
    from streamssm.cli import _COMMANDS

    manual = "".join(page.read_text() for page in PAGES)
    flags = {
        flag
        for name in _COMMANDS
        for flag in re.findall(r"^  (--[a-z-]+)", command(name, "--help").out, re.M)
    }
    assert len(flags) > 40
    assert not flags - set(re.findall(r"--[a-z-]+", manual))
