"""The manual's pages, and the examples in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for pattern in ("*.md", "docs/**/*.md", "checkpoints/*.md")
    for path in sorted(ROOT.glob(pattern))
}
WRITTEN = [page for page in PAGES if not page.startswith("docs/reference/")]


def blocks(language, page):
    return re.findall(rf"```(?:{language})\n(.*?)```", PAGES[page], re.DOTALL)


def command_lines(page):
    text = "".join(blocks("sh|shell|text", page)).replace("\\\n", " ")
    return [line for line in text.splitlines() if line.startswith("eegda ")]
