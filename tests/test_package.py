"""Importing the package, and the order of its layers."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sklearn_petrels

PACKAGE = Path(sklearn_petrels.__file__).parent


def python(code, folder, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def test_an_unbuilt_copy_says_what_to_run(tmp_path):
    ignore = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=ignore)
    assert "Run `pip install -e .`" in python("import sklearn_petrels", tmp_path).stderr


def test_the_portable_kernels_can_be_forced_and_no_extra_is_needed():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['dask', 'matplotlib', 'polars']));"
        "from sklearn_petrels import PASTTransformer, _kernels, datasets, doa, metrics;"
        "PASTTransformer().fit([[1, 2], [2, None], [3, 6]]);"
        "print(_kernels.Stream.__module__)"
    )
    result = python(code, PACKAGE.parent, SKLEARN_PETRELS_PORTABLE="1")
    assert result.stdout.strip().endswith("._real"), result.stderr


def test_avx2_is_found_where_numpy_finds_it():
    from numpy._core._multiarray_umath import __cpu_features__ as features

    from sklearn_petrels._kernels import has_avx2

    assert has_avx2() == (features.get("AVX2", False) and features.get("FMA3", False))


LAYERS = [
    {"_kernels"},
    {"_input"},
    {"_model"},
    {"_outliers"},
    {"_batch"},
    {"_tracking", "_detection"},
    {"_series", "_mixing"},
    {"_base"},
    {"_petrels", "_grouse", "_past"},
    {"_temporal", "_mixture", "_anomaly"},
    {"datasets", "doa", "metrics", "model_selection", "plot", "pooling", "__init__"},
]


def module_of(path):
    """Return the file of a module or a package, or None for a compiled module or a name."""
    return next((p for p in (path / "__init__.py", path.with_suffix(".py")) if p.exists()), None)


def imports_of(file):
    """Yield the package's files that a file imports, within functions too."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(name.name.startswith(PACKAGE.name) for name in node.names), file
        elif isinstance(node, ast.ImportFrom) and node.level:
            source = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                yield module_of(source / name.name) or module_of(source)
        elif isinstance(node, ast.ImportFrom):
            assert not node.module.startswith(PACKAGE.name), file


def layer_of(file):
    top = Path(file.relative_to(PACKAGE).parts[0]).stem
    return [top in layer for layer in LAYERS].index(True)


def test_imports_follow_the_layers_and_have_no_cycle():
    graph = {file: set(imports_of(file)) - {None, file} for file in PACKAGE.rglob("*.py")}
    assert PACKAGE / "_input/readers/dispatch.py" in graph[PACKAGE / "_input/__init__.py"]
    upward = [(a, b) for a in graph for b in graph[a] if layer_of(b) > layer_of(a)]
    assert upward == []
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which lists the cycle


def test_nothing_touches_the_warning_filters():
    words = re.compile("catch_warnings|simplefilter|filterwarnings|resetwarnings")
    assert [file for file in PACKAGE.rglob("*.py") if words.search(file.read_text("utf-8"))] == []
