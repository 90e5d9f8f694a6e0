"""The code in the README, the manual and the examples runs, and prints what it says."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import assert_same_subspace, generator, small

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]
EXAMPLES = sorted(ROOT.glob("docs/examples/*.py"))

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture(autouse=True)
def tidy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(page):
    """Return the code of a page, and the names that it defines. Its blocks share their names."""
    code, names = "\n".join(BLOCK.findall(page.read_text("utf-8"))), {"__name__": "page"}
    exec(compile(code, page.name, "exec"), names)
    return code, names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    """A comment after `print` is its output."""
    code, _ = run(page)
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert printed == promised


@pytest.mark.parametrize(("n_features", "rank", "observed"), [(9, 1, 5), (30, 6, 20), (12, 4, 12)])
def test_the_algorithms_in_numpy_are_those_of_the_estimators(n_features, rank, observed):
    _, page = run(ROOT / "docs/algorithms.md")
    X = small(80, n_features, rank=rank, observed=observed, noise=0.3).X
    start = np.linalg.qr(generator(1).normal(size=(n_features, rank)))[0]
    plain = {"center": False, "alpha": 0, "init": start.T}

    petrels = PETRELSTransformer(discount_factor=0.96, delta=0.5, damping=0, **plain)
    assert_same_subspace(page["petrels"](X, start, 0.96, 0.5).T, petrels.partial_fit(X))
    grouse = GROUSETransformer(step="constant", step_size=0.003, **plain)
    assert_same_subspace(page["grouse"](X, start, 0.003).T, grouse.partial_fit(X))
    past = PASTTransformer(discount_factor=0.96, delta=0.5, **plain)
    assert_same_subspace(page["past"](X, start, 0.96, 0.5).T, past.partial_fit(X))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_example(example, capsys):
    names = runpy.run_path(str(example))
    assert plt.get_fignums() if example.stem.startswith("plot_") else capsys.readouterr().out
    if example.stem == "plot_stream_classifier":
        stable, *others = (accuracy[-3:].mean() for accuracy in names["accuracies"].values())
        assert stable > 0.95 and max(others) < 0.6
    if example.stem == "complete_digits":
        assert names["errors"]["PETRELS"] <= 0.75 * names["errors"]["Column mean"]
