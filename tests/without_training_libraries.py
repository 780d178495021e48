"""Does the light jobs in a process that cannot find the training libraries, and prints what happened."""

import asyncio
import contextlib
import io
import json
import sys
import webbrowser
from importlib.machinery import PathFinder
from pathlib import Path

HIDDEN, wanted = set(sys.argv[1:]), set()
DATA = "simulated:subjects=2,sessions=1,runs=1,trials=20"


class Hiding(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in HIDDEN else super().find_spec(name, path, target)


def note_imports(event, details):
    """A failed attempt counts too: where the package is installed, it would have cost its time."""
    if event == "import":
        wanted.update(HIDDEN & {details[0].partition(".")[0]})


async def do_one_trial(url):
    import aiohttp

    async with aiohttp.ClientSession(headers={"Origin": "/".join(url.split("/")[:3])}) as client:
        tab = await client.ws_connect(url + "socket")
        await tab.send_json({"open": True})
        async for message in tab:
            if (view := message.json())["screen"] == "done":
                continue
            if view["trial"] and view["trial"]["phase"] == "cue":
                await tab.send_json({"drawn": view["trial"]["number"], "at": view["clock"]})
            if view["progress"]["n"] or not view["runs"]:
                await tab.send_json({"command": "done" if view["progress"]["n"] else "trials"})


def command(line):
    from eegda.cli import main

    wanted.clear()
    errors = io.StringIO()
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
            main(line.split())
    except SystemExit as ending:
        return {"status": ending.code, "errors": errors.getvalue(), "wanted": sorted(wanted), "loaded": [*sys.modules]}


def in_python():
    import numpy as np

    import eegda

    wanted.clear()
    decoder = eegda.load_decoder("me.safetensors")
    noise = np.random.default_rng(0).normal(0, 10, (len(decoder.channels), 2000))
    result = {"n_decisions": len(eegda.LiveDecoder(decoder, sfreq=250, slide=1).push(noise)), "wanted": sorted(wanted)}
    for name, job in {
        "pretrain": lambda: eegda.pretrain(eegda.load(DATA)),
        "moabb": lambda: eegda.load("moabb:BNCI2014_004"),
    }.items():
        try:
            job()
        except eegda.EegdaError as error:
            result[name] = str(error)
    return result


sys.meta_path[sys.meta_path.index(PathFinder)] = Hiding
sys.addaudithook(note_imports)
webbrowser.open = lambda url: asyncio.run(do_one_trial(url))
Path("quick.yaml").write_text("timing: {fixation: 1}")
LINES = {
    "predict": f"predict physionet {DATA} --out p.csv",
    "inspect": f"inspect {DATA}",
    "inspect a base": "inspect physionet",
    "finetune": f"finetune physionet {DATA} --subjects 1 --out me.safetensors",
    "adapt": f"adapt me.safetensors {DATA} --subjects 2 --out adapted.safetensors",
    "stream": "stream me.safetensors --source simulated:speed=20 --slide 1 --duration 6 --local",
    "calibrate": "calibrate physionet-3 --source simulated:speed=2 --config quick.yaml --out c.safetensors --local",
    "classical pretrain": f"pretrain {DATA} --method ea-ccsp-clda --out csp.safetensors",
    "classical finetune": f"finetune csp.safetensors {DATA} --subjects 1 --out csp-me.safetensors",
    "classical predict": f"predict csp-me.safetensors {DATA} --subjects 2 --out csp.csv",
    "riemannian": f"pretrain {DATA} --method ps-ts-lr --out ts.safetensors",
    "pretrain": f"pretrain {DATA} --out base.safetensors",
    "evaluate": f"evaluate {DATA} --protocol cross-subject --out results",
    "demo": "demo",
}
print(json.dumps({name: command(line) for name, line in LINES.items()} | {"python": in_python()}))
