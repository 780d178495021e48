"""Both pages in Chromium. Nothing here depends on how fast the machine is."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import read_csv

from eegda.calibrate import PageServer
from eegda.live import Lost

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
PATIENCE = 120  # seconds
OWN = "http://127.0.0.1:", "blob:http://127.0.0.1:", "data:"
HAS_INK = (
    "(canvas) => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some((v) => v > 200)"
)
NOTE_WORDS = """() => {
    window.words = new Set();
    new MutationObserver(() => words.add(word.textContent)).observe(word, { childList: true });
}"""
COUNT_TONES = """() => {
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function () { tones++; start.call(this); };
}"""


@contextmanager
def calibrating(flags):
    line = f"calibrate physionet --out me.safetensors --no-browser --local {flags}"
    with subprocess.Popen([sys.executable, "-m", "eegda", *line.split()], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, *(process.stdout.readline().split()[-1] for _ in range(2))
        finally:
            process.kill()


@pytest.fixture(scope="module")
def chromium():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE.split(), timeout=1000 * PATIENCE)


@pytest.fixture
def open_tab(chromium):
    """Opens a page, which must raise no error and load nothing from elsewhere."""
    browser, faults = chromium.new_context(viewport={"width": 900, "height": 600}, reduced_motion="reduce"), []
    browser.set_default_timeout(1000 * PATIENCE)
    browser.on("weberror", lambda error: faults.append(error.error))
    browser.on("request", lambda request: request.url.startswith(OWN) or faults.append(request.url))

    def open_at(url):
        page = browser.new_page()
        page.goto(url)
        return page

    yield open_at
    browser.close()
    assert not faults


def test_from_the_signal_check_to_a_decoder_and_its_report(open_tab, cli):
    Path("c.yaml").write_text("trials: 4\ntiming: {fixation: 1.5, feedback: 1}")
    with calibrating("--source simulated:speed=4,seed=0 --config c.yaml") as (process, url, operator_url):
        operator = open_tab(operator_url)
        operator.get_by_text("The participant's page is not visible").wait_for()
        operator.get_by_text("electrodes are good").wait_for()
        assert operator.locator("#rows canvas").first.evaluate(HAS_INK)
        assert operator.locator("#rows button").first.inner_text().endswith("µV")
        operator.get_by_role("button", name="Start a run").click()
        operator.get_by_role("button", name="Pause").click()
        operator.get_by_role("button", name="Go on", exact=True).wait_for()
        page = open_tab(url)  # The run has waited for it.
        page.get_by_role("heading", name="Paused").wait_for()
        page.evaluate(NOTE_WORDS)
        assert all(tab.get_by_text("Simulated person, not real EEG").is_visible() for tab in (page, operator))
        box = page.locator("#symbol").bounding_box()
        assert (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) == pytest.approx((450, 300), abs=1)

        page.keyboard.press("Enter")
        page.locator("#progress").wait_for()
        assert {"Left hand", "Right hand"} < set(words := page.evaluate("() => [...words]"))
        assert {"Recognised", "Not recognised"} & set(words)
        shown = page.locator("#interval").inner_text()
        operator.locator("#classes").get_by_text(shown.partition(" trials")[0]).wait_for()
        operator.locator("#desynchronisation polyline").nth(2 * 3 * 2 - 1).wait_for()  # bands, sites, classes
        operator.get_by_role("button", name="Finish").click()
        printed = process.communicate(timeout=PATIENCE)[0]
        assert "Wrote me.safetensors" in printed
        assert "Wrote simulated_ses-1.html" in printed
        assert process.returncode == 0

    operator.get_by_role("link", name="Open the session's report").wait_for()
    with page.context.expect_page() as opened:  # eegda has ended by now
        page.get_by_role("link", name="Open the session's report").click()
    opened.value.wait_for_load_state()
    assert f"<title>{opened.value.title()}</title>" in Path("simulated_ses-1.html").read_text(encoding="utf-8")
    assert "The data is simulated" in opened.value.inner_text("body")
    assert opened.value.evaluate("document.styleSheets.length && [...document.images].every((i) => i.naturalWidth)")
    assert (
        "4 trials that the decoder was trained on" in cli("predict me.safetensors simulated_ses-1.vhdr --out p.csv").out
    )
    cli("predict physionet simulated_ses-1.vhdr --learn --out again.csv")
    assert shown.startswith(f"{sum(row['label'] == row['predicted'] for row in read_csv('again.csv'))} of 4 trials")


def test_the_participants_options_free_control_and_a_lost_stream(open_tab, new_rig):
    rig = new_rig(runs_without_feedback=1, tone=True, timing={"fixation": 2})
    with PageServer() as server:
        server.show(rig.wait(0.25))
        page = open_tab(server.url)
        said = iter(lambda: server.inbox.get(timeout=PATIENCE), None)
        page.evaluate(COUNT_TONES)
        page.get_by_role("button", name="Full screen").click()
        page.wait_for_function("() => document.fullscreenElement")
        rig.session.command("trials")
        server.show(rig.wait(0.5))
        page.locator("#stage.fixation").wait_for()
        assert page.locator("header").is_hidden()
        assert page.evaluate("tones") == 0
        server.show(rig.wait(1))
        page.wait_for_function("() => tones === 1")

        looks, view = [], rig.until("cue")
        for agreement in (0, 1):
            server.show(view | {"trial": view["trial"] | {"agreement": agreement}})
            page.locator(f"#stage.cue[style*=' {100 * agreement}%']").wait_for()
            colour = page.locator("#symbol").evaluate("(symbol) => getComputedStyle(symbol).stroke")
            looks.append((colour, page.locator("#shape").bounding_box()))
        assert looks[0][0] != looks[1][0]
        assert looks[0][1] == looks[1][1]

        server.show(rig.until("feedback"))
        page.locator("#stage.blank").wait_for()
        assert not page.locator("#stage").inner_text().strip()
        server.show(rig.until("progress"))
        page.locator("#progress").wait_for()
        assert "%" not in page.locator("#progress").inner_text()

        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        assert {"command": "control"} in said
        rig.session.command("control")
        server.show(next(view for view in map(rig.wait, [0.25] * 200) if view["control"]["command"]))
        page.locator("#ball.moving").wait_for()

        rig.spoil = lambda _: [Lost()]
        server.show(rig.wait(0.25))
        page.get_by_role("dialog").get_by_role("button", name="Finish").click()
        assert {"command": "done"} in said
        assert page.evaluate("tones") == 1


def test_problems_are_shown_and_names_stay_text(open_tab, new_rig):
    def fault(samples, _):
        samples[:, [0, 3]] = 187_500

    name = "<img src=x>"
    rig = new_rig(channels=["C4", "Cz", "C3", name], classes=["left", "right", name])
    rig.fault = fault
    view = rig.wait(4) | {"source": name, "isSimulated": False, "subject": name, "capNotices": [name]}
    with PageServer() as server:
        server.show(view)
        page, operator = open_tab(server.url), open_tab(server.operator_url)
        for tab, parts in (page, "#source #unplaced #readiness"), (operator, "#subject #rows #alerts #classes"):
            tab.get_by_role("heading", name="Not ready: C4 is at a rail").wait_for()
            assert all(name in tab.locator(part).text_content() for part in parts.split())
            assert tab.get_by_role("button", name="Start a run anyway").is_enabled()
            assert tab.locator("img").count() == tab.get_by_text("You are ready").count() == 0
    page.get_by_role("heading", name="eegda has stopped").wait_for()
    operator.get_by_text("eegda has stopped").wait_for()
