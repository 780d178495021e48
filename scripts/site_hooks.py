"""MkDocs hooks that let the same Markdown read well in the repository and on the site.

A link to a script, a config, a folder or a page outside docs/ gets a page of its own on the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
# Code is matched first, so that what looks like a link inside it is left alone.
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)", re.DOTALL)
COPIED = {".png", ".svg", ".safetensors"}
LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml", ".toml": "toml", ".js": "javascript"}

_origins: dict[str, Path] = {}


def github_anchor(heading: str, _separator: str = "-") -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _address(path: Path) -> str:
    """Where a file of the repository is on the site."""
    is_kept = path.suffix == ".md" or path.suffix in COPIED
    if is_kept and path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs skips names that start with a dot, and takes a README for its folder's index.
    name = path.relative_to(ROOT).as_posix().removeprefix(".").replace("README", "readme")
    return f"repository/{name}" if is_kept else f"repository/{name}.md"


def _as_markdown(path: Path) -> str:
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        names = sorted(file.name for file in path.iterdir() if file.is_file() and file.suffix not in COPIED)
        return title + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)
    text = path.read_text(encoding="utf-8")
    return text if path.suffix == ".md" else f"{title}````{LANGUAGES.get(path.suffix, 'text')}\n{text}\n````\n"


def on_config(config):
    config.mdx_configs.setdefault("toc", {})["slugify"] = github_anchor


def on_files(files, config):
    _origins.clear()
    _origins.update({file.src_uri: DOCS / file.src_uri for file in files.documentation_pages()})
    unread = list(_origins.values())
    while unread:
        page = unread.pop()
        for match in CODE_OR_LINK.finditer(_as_markdown(page)):
            target = (page.parent / (match["path"] or "")).resolve()
            if not match["path"] or not target.exists() or files.get_file_from_path(_address(target)):
                continue
            if target.suffix in COPIED:
                files.append(File.generated(config, _address(target), abs_src_path=str(target)))
                continue
            # Source code would crowd the manual's pages out of the search results.
            content = "---\nsearch: {exclude: true}\n---\n" + _as_markdown(target)
            files.append(File.generated(config, _address(target), content=content, inclusion=InclusionLevel.NOT_IN_NAV))
            _origins[_address(target)] = target
            unread.append(target)


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri

    def relink(match: re.Match) -> str:
        if not match["path"]:
            return match[0]
        target = (_origins[here].parent / match["path"]).resolve()
        return f"]({posixpath.relpath(_address(target), posixpath.dirname(here) or '.')}{match['anchor'] or ''})"

    return CODE_OR_LINK.sub(relink, markdown)


def on_page_content(html, **_):
    """GitHub needs a backslash before a bar in a table's code, which MkDocs would show. A line may break there."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace(r"\|", "|<wbr>"), html)
