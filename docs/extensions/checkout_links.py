"""Links that leave docs/, such as ../jobs/vicsek.toml, work as they do on a code host.

Each file, notebook or directory that is linked gets a page under checkout/, with a copy to download.
"""

import json
import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from docutils import nodes
from markdown_it import MarkdownIt
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

_LANGUAGES = {".py": "python", ".toml": "toml", ".c": "c", ".md": "markdown", ".cff": "yaml", ".sbatch": "sh"}
_LINKS = addnodes.pending_xref, addnodes.download_reference
_PICTURES = (".png", ".jpg", ".gif", ".svg")
_NOT_SOURCES = ("__pycache__", "out")


def _name(app: Sphinx, path: Path) -> Path:
    return path.relative_to(app.srcdir.parent)


def _page_of(app: Sphinx, path: Path) -> str:
    if path.suffix == ".md" and path.is_relative_to(app.srcdir):
        return path.relative_to(app.srcdir).with_suffix("").as_posix()
    return f"checkout/{_name(app, path).as_posix()}"


def _exists(app: Sphinx, path: Path, location: Any) -> bool:
    if path.exists() and path.is_relative_to(app.srcdir.parent):
        return True
    logging.getLogger(__name__).warning(f"broken link: the repository has no {path}", location=location)
    return False


def redirect(app: Sphinx, tree: nodes.document) -> None:
    env: Any = app.env
    linked = vars(env).setdefault("checkout_links", {})[env.docname] = set()
    for node in list(tree.findall(lambda node: isinstance(node, _LINKS) and node.get("reftype") == "myst")):
        target = node["reftarget"].partition("#")[0]
        suffix = ".md" if node.get("refdomain") == "doc" else ""
        path = (env.doc2path(env.docname).parent / (target + suffix)).resolve()
        if not path.is_relative_to(app.srcdir) and _exists(app, path, node):
            linked.add(path)
            uri = app.builder.get_relative_uri(env.docname, _page_of(app, path))
            node.replace_self(nodes.reference("", "", *node[0].children, refuri=uri, internal=True))


class _Page:
    def __init__(self, app: Sphinx, path: Path) -> None:
        self.app, self.path, self.name = app, path, _page_of(app, path)
        self.linked: set[Path] = set()

    def html(self) -> str:
        title, place = f"<h1>{escape(self.path.name)}</h1>", escape(_name(self.app, self.path).as_posix())
        if self.path.is_dir():
            return title + self._listing()
        copy = self.app.outdir / self.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self.path, copy)
        download = f'<p><a href="{escape(self.path.name)}" download>Download {place}</a></p>'
        return title + download + self._content()

    def _content(self) -> str:
        if self.path.suffix in _PICTURES:
            return f'<img src="{escape(self.path.name)}" alt="">'
        if self.path.suffix == ".ipynb":
            return "".join(map(self._cell, json.loads(self.path.read_text("utf-8"))["cells"]))
        text = self.path.read_text("utf-8", "replace")
        return "" if "\0" in text else self._code(text, _LANGUAGES.get(self.path.suffix, "text"))

    def _listing(self) -> str:
        paths = [
            path
            for path in sorted(self.path.iterdir())
            if not path.name.startswith(".") and path.name not in _NOT_SOURCES
        ]
        items = (f'<li><a href="{escape(self._uri(path))}">{escape(path.name)}</a></li>' for path in paths)
        return f"<ul>{''.join(items)}</ul>"

    def _cell(self, cell: dict[str, Any]) -> str:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            return self._code(source, "python")
        markdown = MarkdownIt().enable("table")
        tokens = markdown.parse(source)
        for token in tokens:
            if token.type.startswith("heading"):
                token.tag = f"h{int(token.tag[1]) + 1}"
            for link in (child for child in token.children or () if child.type == "link_open"):
                url = urlsplit(str(link.attrs["href"]))
                if url.path and not url.scheme:
                    path = (self.path.parent / unquote(url.path)).resolve()
                    if _exists(self.app, path, f"{self.path}:"):
                        link.attrs["href"] = url._replace(path=self._uri(path)).geturl()
        return markdown.renderer.render(tokens, markdown.options, {})

    def _code(self, source: str, language: str) -> str:
        builder: Any = self.app.builder
        code = builder.highlighter.highlight_block(source, language, force=True)
        return f'<div class="highlight-{language} notranslate">{code}</div>'

    def _uri(self, path: Path) -> str:
        page = _page_of(self.app, path)
        if page.startswith("checkout/"):
            self.linked.add(path)
        return self.app.builder.get_relative_uri(self.name, page)


def collect_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    waiting: set[Path] = set().union(*vars(app.env).get("checkout_links", {}).values())
    done = set()
    while waiting := waiting - done:
        page = _Page(app, waiting.pop())
        yield page.name, {"title": escape(page.path.name), "body": page.html()}, "page.html"
        done.add(page.path)
        waiting |= page.linked


def setup(app: Sphinx) -> None:
    # Before Sphinx gathers the downloads.
    app.connect("doctree-read", redirect, priority=100)
    app.connect("html-collect-pages", collect_pages)
