"""Bring into the site the files outside docs/ that the manual links to, such as its figures.

The links are written to work in the repository. The site has no docs/ level, so each loses a "../".
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]


def _links_out_of_docs(page: File) -> re.Pattern[str]:
    levels = page.src_uri.count("/")
    return re.compile(rf"\]\(((?:\.\./){{{levels}}})\.\./([^)#]+)")


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add each linked file under its path in the repository."""
    paths = {
        path
        for page in files.documentation_pages()
        for _, path in _links_out_of_docs(page).findall(page.content_string)
    }
    for path in sorted(paths):
        if (ROOT / path).is_file():  # The strict build reports a link to any other.
            files.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the links at the added files."""
    return _links_out_of_docs(page.file).sub(r"](\1\2", markdown)
