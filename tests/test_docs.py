"""The code in the README, the manual and the examples runs, and prints what it says."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    """A page's blocks share their names. A comment after `print` is its output."""
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    exec(compile(code, page.name, "exec"), {"__name__": "page"})
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert printed == promised


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_example(example, capsys):
    names = runpy.run_path(str(example))
    assert plt.get_fignums() if example.stem.startswith("plot_") else capsys.readouterr().out
    if example.stem == "plot_stream_classifier":
        stable, *others = (accuracy[-3:].mean() for accuracy in names["accuracies"].values())
        assert stable > 0.95 and max(others) < 0.6
    if example.stem == "complete_digits":
        assert names["errors"]["PETRELS"] <= 0.75 * names["errors"]["Column mean"]
