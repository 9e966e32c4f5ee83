"""Makes the site's table of contents from the lists of links in index.md, which a code host shows too."""

import re

from sphinx.application import Sphinx


def add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        if entries := re.findall(r"^- \[(.+?)\]\(([\w-]+)\.md\)", section, re.MULTILINE):
            lines = "".join(f"{title} <{name}>\n" for title, name in entries)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{lines}```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_toctrees)
