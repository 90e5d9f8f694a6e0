"""MkDocs hooks that give each example script a page of its own, with its picture and its code."""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).parent


def example_page(script):
    code = script.read_text("utf-8")
    module = ast.parse(code)
    title, _, text = ast.get_docstring(module).partition("\n")
    body = "\n".join(code.splitlines()[module.body[0].end_lineno :]).strip()
    name = script.stem.removeprefix("plot_")
    picture = f"![{title}](../images/{name}.png)" if name != script.stem else ""
    links = f"[Download {script.name}]({script.name}) · [All examples](../gallery.md)"
    return f"# {title.rstrip('.')}\n{text}\n\n{picture}\n\n```python\n{body}\n```\n\n{links}\n"


def on_files(files, config):
    for script in sorted(DOCS.glob("examples/*.py")):
        path, page = f"examples/{script.stem}.md", example_page(script)
        files.append(
            File.generated(config, path, content=page, inclusion=InclusionLevel.NOT_IN_NAV)
        )
    return files


def on_page_markdown(markdown, **_):
    """In the checkout, links go to the scripts. On the site, they go to the scripts' pages."""
    return re.sub(r"\]\((examples/\w+)\.py\)", r"](\1.md)", markdown)
