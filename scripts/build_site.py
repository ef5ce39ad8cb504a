"""Build the manual as a site in build/site, with an API reference from the docstrings. A warning is an error.

The pages stay plain Markdown: the site's navigation is read from the tables of docs/index.md.
"""

import importlib
import inspect
import re
import shutil
import sys
from pathlib import Path
from types import ModuleType

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parent.parent
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
# The names of `streamssm` itself, grouped by the module that they come from. The first match counts.
GROUPS = {
    "Results": r"Estimates?$|Forecast$|\.(Predictions?|SymbolScores?|StatePath|Tracks|Fit|Check)$",
    "Errors": r"Error$|Warning$",
    "Models": r"\.models\.|\.boxes$",
    "Filters and trackers": r"\.filters\.|\.tracking\.|\.autoregression\.|\.SelfTuningFilter$",
    "Smoothing": r"\.smoothing\.",
    "Learning and checking": r"\.learning\.|\.diagnostics\.",
    "Files and pipelines": "",
}
ORDER = ["Models", "Filters and trackers", "Results", "Smoothing", "Learning and checking"]
MODULES = ["emissions", "structural", "streams", "river", "plot", "spark"]


def entry(module: str, name: str) -> str:
    value = getattr(importlib.import_module(module), name)
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n"
    theirs = sorted({it.__name__ for it in value.__mro__ if not it.__module__.startswith("streamssm")})
    return f".. autoclass:: {module}.{name}\n   :members:\n   :inherited-members: {', '.join(theirs)}\n"


def is_in_root(module: ModuleType, name: str) -> bool:
    return getattr(module, name) is getattr(sys.modules["streamssm"], name, None)


def reference() -> dict[str, list[str]]:
    """The entries of each page."""
    package = importlib.import_module("streamssm")
    pages: dict[str, list[str]] = {title: [] for title in [*ORDER, *GROUPS]}
    for name in package.__all__:
        if callable(value := getattr(package, name)):
            title = next(it for it in GROUPS if re.search(GROUPS[it], f"{value.__module__}.{name}"))
            pages[title].append(entry("streamssm", name))
    for part in MODULES:
        module = importlib.import_module(f"streamssm.{part}")
        pages[module.__name__] = [
            entry(module.__name__, it) for it in module.__all__ if not is_in_root(module, it)
        ]
    return pages


def contents(caption: str, lines: list[str]) -> str:
    return "\n".join(["\n```{toctree}", f":caption: {caption}", ":hidden:", *lines, "```\n"])


def main() -> int:
    shutil.rmtree(SOURCE, ignore_errors=True)
    for folder in ("docs", "examples", "scripts"):
        shutil.copytree(ROOT / folder, SOURCE / folder)
    docs, api = SOURCE / "docs", []
    for title, entries in reference().items():
        api.append("api-" + re.sub(r"\W", "-", title.lower()))
        (docs / f"{api[-1]}.rst").write_text("\n".join([title, "=" * len(title), "", *entries]), "utf-8")
    index = (docs / "index.md").read_text("utf-8")
    for caption, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        if pages := re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", text, re.MULTILINE):
            index += contents(caption, [f"{title} <{page}>" for title, page in pages])
    (docs / "index.md").write_text(index + contents("API reference", api), "utf-8")
    status = build_main(["-q", "-W", "-E", "-b", "html", str(docs), str(SITE)])
    if not status:
        print(f"Open {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
