"""The shape of the package: imports go one way, and names and folders can be told apart."""

import ast
import collections
import graphlib
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import streamssm as ssm
from streamssm import _exports, _registry

PACKAGE = Path(ssm.__file__).parent
# A module may import from its own layer and from earlier ones. Names on one line do not import each other.
LAYERS = [
    "_exports _moved _types errors",
    "_frames",
    "_arguments _kernels _registry",
    "_stateful _weighted",
    "models",
    "emissions filters structural",
    "diagnostics",
    "smoothing",
    "learning",
    "tracking",
    "storage",
    "streams",
    "plot river spark",
    "",  # the package's own table of public names
    "cli",
    "__main__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split(" ")}
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def run_time_nodes(node):
    """All but what only a type checker reads."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from run_time_nodes(child)


def imports(module):
    package = module if FILES[module].stem == "__init__" else module.rpartition(".")[0]
    for node in run_time_nodes(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (it.name for it in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for it in (it for it in node.names if it.name != "__version__"):
                yield f"{source}.{it.name}" if f"{source}.{it.name}" in FILES else source


GRAPH = {name: {it for it in imports(name) if it.split(".")[0] == "streamssm"} for name in FILES}


def layer(module):
    return module.partition(".")[2].partition(".")[0]


def test_imports_go_down_the_layers():
    against = [
        f"{module} imports {other}"
        for module, others in GRAPH.items()
        for other in others
        if layer(module) not in ("", layer(other)) and RANKS[layer(other)] >= RANKS[layer(module)]
    ]
    assert not against


def test_no_modules_import_each_other_in_a_circle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(FILES)


def test_no_private_class_name_is_used_twice():
    kernels = [*PACKAGE.rglob("*.pxi"), *PACKAGE.rglob("*.pyx")]
    names = collections.Counter(
        name
        for path in [*FILES.values(), *kernels]
        for name in re.findall(r"^(?:cdef )?class _?(\w+)", path.read_text(encoding="utf-8"), re.MULTILINE)
    )
    # `ssm.Autoregressive` and `ssm.emissions.Autoregressive` are public, and so is `ssm.emissions.Regression`,
    # whose namesake among the statistics is named in checkpoints.
    assert {name for name, count in names.items() if count > 1} == {"Autoregressive", "Regression"}


def test_no_folder_is_crowded():
    sources = (
        it for it in PACKAGE.rglob("*") if it.suffix in (".py", ".pyx", ".pxi") and it.stem != "__init__"
    )
    assert max(collections.Counter(it.parent for it in sources).values()) <= 22


def test_every_place_in_the_tables_exists():
    roles = ("model", "filter", "smoother", "em", "fit", "start", "learner")
    places = [place for role in roles for place in _registry.places(role).values()]
    places += [place for package in ("", "streams", "river") for place in _exports.homes(package).values()]
    assert all(_exports.imported(place) is not None for place in places)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, streamssm; streamssm.KalmanFilter; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "narwhals", "pandas", "rich", "river", "scipy", "zmq"} & set(loaded)
