"""Imports point down the layers that CONTRIBUTING.md lists."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import mne_ae_denoise

PACKAGE = Path(mne_ae_denoise.__file__).parent
LAYERS = """
    cli bids _recipe report preprocessing decoding evaluation denoise removal streaming
    viz _engine _data kinds simulation metrics _nn _io _signal _utils _version
""".split()
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Yield the modules that one imports, also within functions and for typing."""
    package = f"mne_ae_denoise.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if base.startswith("mne_ae_denoise") else ():
                names = f"{base}.{alias.name}", base, f"{base}.__init__"
                inside = (name.partition(".")[2] for name in names)
                yield next(name for name in inside if name in MODULES)


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def test_imports_point_down():
    pairs = [(a, b) for a in MODULES if a != "__init__" for b in imports(a)]
    assert len(pairs) > 200
    assert [(a, b) for a, b in pairs if layer(a) > layer(b)] == []


def test_no_circles():
    order = TopologicalSorter({module: set(imports(module)) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)


def test_the_root_stays_small():
    assert len(list(PACKAGE.glob("_[a-z]*.py"))) <= 5


def test_kinds_and_the_block_cleaner_know_no_mne_objects():
    for module, path in MODULES.items():
        if module.startswith(("kinds", "_signal", "_engine.blocks")):
            assert "import mne" not in path.read_text("utf-8"), module
            assert not any(name.startswith("_data") for name in imports(module))
