import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

import eegda
from eegda import Trials

MARKUP, FORMULA, MATHS = "<script>alert(1)</script>", "=HYPERLINK(1)", "_$\\nosuch$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.draws
def test_the_page_holds_every_figure_and_keeps_users_text_as_text(simulated, cli):
    part = simulated.select(subjects="1-3", runs=1)
    labels, subjects = np.array([FORMULA, MATHS])[part.y], np.repeat([MARKUP, "007", "@NA"], 24)
    trials = Trials(part.data, labels, channels=part.channels, sfreq=160, subjects=subjects)
    brief = {"training": {"epochs": 1}, "finetune": {"epochs": 1}}
    methods = [
        {"name": "ea-ccsp-clda", "label": MARKUP},
        {"name": "ea-shallow-finetune", "label": FORMULA, "grid": {"finetune.scheme": [1, 2]}, **brief},
        {
            "name": "ea-shallow-sdda",
            "label": MATHS,
            "adapt": {"epochs": 1, "final_epochs": 0, "grid": {"mmd": [0, 1]}},
            **brief,
        },
    ]
    results = eegda.evaluate(trials, protocol={"name": "cross-subject", "labelled": [0, 8]}, methods=methods, out="r")
    assert set(results["subject"]) == {MARKUP, "007", "@NA"}

    page = Page("r/report.html")
    assert "script" not in page.tags
    assert MARKUP in page.text
    figures = {path.stem for path in Path("r/figures").iterdir()}
    assert " ".join(sorted(figures)) == (
        "alignment calibration confusion embeddings loss-weights methods patterns schemes subjects"
    )
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * len(figures)
    for table in Path("r").glob("*.csv"):
        assert not [cell for row in read_csv(table) for cell in row.values() if re.match(r"[=@]", cell)]

    before = Path("r/report.html").read_bytes()
    Path("r/report.html").unlink()
    cli("report r")
    assert Path("r/report.html").read_bytes() == before

    Path("r/study.json").write_text(json.dumps({"format_version": 99}))
    assert "Upgrade eegda" in cli("report r", status=2).err
