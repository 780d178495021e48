import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import make_raw, read_csv, scalars, write
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import eegda

SIMULATED = "simulated:subjects=6,sessions=1,runs=2"


@pytest.fixture
def saved(base):
    base.save("base.safetensors")


def test_the_main_job_on_files(cli):
    for subject in range(1, 5):
        for run in (4, 8):
            write(make_raw(10 * subject + run), f"d/S00{subject}/S00{subject}R0{run}.edf")
    printed = cli(
        "pretrain d --subjects 1-2 --events T1=left,T2=right --band 1 40 --window 0 2 --epochs 2 --out b.safetensors"
    )
    assert "tensorboard --logdir runs" in printed.err
    printed = cli("finetune b.safetensors d --subjects 3-4 --runs 4 --scheme 2 --epochs 2 --out tuned")
    assert "cross-validated" in printed.out
    cli("predict tuned d --subjects 3-4 --runs 8 --out p.csv")

    rows = read_csv("p.csv")
    assert list(rows[0]) == ["subject", "session", "run", "onset", "label", "predicted", "p_left", "p_right", "quality"]
    assert list(rows[9].values())[:5] == ["S004", "1", "8", "5.0", "right"]
    decoder = eegda.load_decoder("tuned/S004.safetensors")
    test = eegda.load("d", subjects=4, runs=8, like=decoder)
    np.testing.assert_allclose(
        [float(row["p_right"]) for row in rows[8:]], decoder.predict_proba(test)[:, 1], atol=1e-6
    )
    assert [row["predicted"] for row in rows[8:]] == list(decoder.predict(test))

    base_run, *subject_runs = sorted(Path("runs").iterdir())
    assert [run.name for run in subject_runs] == ["recommended-scheme2-S003", "recommended-scheme2-S004"]
    assert list(scalars(base_run)["val/kappa"]) == list(scalars(subject_runs[0])["train/loss"]) == [1, 2]


@pytest.mark.usefixtures("saved")
def test_predict_says_what_it_used_and_does_not_score_training_trials(cli):
    printed = cli(f"predict base.safetensors {SIMULATED} --subjects 4-5 --out p.csv")
    assert "without their labels" in printed.err
    assert "Not scored: 48 trials" in printed.out
    accuracy = np.mean([row["label"] == row["predicted"] for row in read_csv("p.csv")[48:]])
    assert printed.out.splitlines()[3].split() == ["all", "96", "48", f"{100 * accuracy:.1f}", "%"]


def test_flags_override_the_config(cli):
    Path("c.yaml").write_text(
        "seed: 3\nlog_dir: null\ndata: {subjects: 1-2, band: [4, 38], channels: [C3, C4]}\n"
        "method:\n  name: ea-eegnet\n  alignment: {shrinkage: 1e-1}\n  network: {args: {F1: 4}}\n"
        "  training: {epochs: 9, lr: 1e-3}\n  finetune: {scheme: 2, epochs: 1, check_folds: 0}\n"
    )
    cli(f"pretrain {SIMULATED} --config c.yaml --method PS-EEGNet --epochs 1 --band 8 30 --out b.safetensors")
    cli(f"finetune b.safetensors {SIMULATED} --subjects 5 --lr-scale 0.3 --log-dir logs --out t.safetensors")
    info = json.loads(cli("inspect t.safetensors --json").out)
    method = info["method"]
    assert (info["channels"], info["preprocessing"]["band"], info["history"][0]["seed"]) == (["C3", "C4"], [8, 30], 3)
    assert method["alignment"] == {"kind": "riemannian", "shrinkage": 0.1, "per": "run"}
    assert method["network"]["args"] == {"F1": 4}
    assert (method["training"]["epochs"], method["training"]["lr"]) == (1, 0.001)
    assert (method["finetune"]["scheme"], method["finetune"]["lr_scale"]) == (2, None)
    assert info["history"][-1]["settings"] == {"finetune.lr_scale": 0.3}
    assert not Path("runs").exists()


@pytest.mark.usefixtures("saved")
def test_inspect(cli):
    found = json.loads(cli(f"inspect {SIMULATED} --subjects 2-3 --window 0 2 --json").out)
    assert (found["subjects"], found["sfreqs"]) == (["sim02", "sim03"], [160])
    assert found["events"] == found["trials"] == {"left": 48, "right": 48}
    assert "left (144), right (144)" in cli(f"inspect {SIMULATED}").out
    assert "8-30 Hz causal" in cli("inspect base.safetensors").out


@pytest.mark.usefixtures("saved")
def test_adapt_and_predict_online(cli):
    Path("c.yaml").write_text("method: {adapt: {final_epochs: 1, losses: {mmd: 0.05}}}")
    source = f"--source {SIMULATED} --source-subjects 1-2"
    printed = cli(
        f"adapt base.safetensors {SIMULATED} --subjects 5-6 --runs 1 --with sdda {source} --config c.yaml --epochs "
        "2 --out a"
    )
    assert "tensorboard --logdir runs" in printed.err
    assert (
        "24 unlabelled trials of sim05, runs 1; 96 source trials; losses center 0.2, mmd 0.05"
        in cli("inspect a/sim05.safetensors").out
    )
    run = Path("runs/ea-shallow-center-mmd-sim05")
    assert all(list(scalars(run)[f"train/{name}"]) == [1, 2, 3] for name in ("loss", "center_loss", "mmd_loss"))
    assert EventAccumulator(str(run)).Reload().Tags()["images"][-1] == "embedding"
    printed = cli(f"predict a {SIMULATED} --subjects 5-6 --runs 2 --adapt online --forgetting 0.05 --out p.csv")
    assert "alignment and BatchNorm statistics from the trials up to the current one" in printed.err


def test_a_classical_method_runs_through_every_command(cli):
    cli(f"pretrain {SIMULATED} --subjects 1-4 --method EA-RCSP-wAR --out b.safetensors")
    assert "cross-validated" in cli(f"finetune b.safetensors {SIMULATED} --subjects 5-6 --runs 1 --out tuned").out
    cli(f"adapt b.safetensors {SIMULATED} --subjects 5-6 --runs 1 --out adapted")
    for decoder in ("b.safetensors", "tuned", "adapted"):
        cli(f"predict {decoder} {SIMULATED} --subjects 5-6 --runs 2 --out p.csv --overwrite")
        assert np.mean([row["label"] == row["predicted"] for row in read_csv("p.csv")]) > 0.65
    assert "classical" in cli("inspect tuned/sim05.safetensors").out


def test_odd_names_stay_text(cli):
    names = ["=cmd", "[bold]x"]
    for seed, name in enumerate(names):
        write(make_raw(seed), f"d/{name}.edf")
    cli("pretrain d --events T1=$\\a$,T2=@b --epochs 1 --out b.safetensors")
    assert "[bold]x" in cli("finetune b.safetensors d --epochs 1 --out tuned").out
    cli("predict tuned d --out p.csv")
    assert {(row["subject"], row["label"]) for row in read_csv("p.csv")} >= {("'=cmd", "'@b"), ("[bold]x", "$\\a$")}


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pretrain DATA --out base.safetensors", "--overwrite"),
        ("pretrain DATA --out o --method csp", "Unknown method"),
        ("pretrain DATA --out o --config typo.yaml", "Unknown key 'method.training.epoch'. Did you mean 'epochs'?"),
        ("pretrain DATA --out o --config newer.yaml", "Upgrade eegda"),
        ("pretrain DATA --out o --config absent.yaml", "no config file"),
        ("pretrain DATA --out o --events left", "only the class 'left'"),
        ("pretrain DATA --out o --method deep4 --window 0 2", "too short for deep4"),
        ("pretrain DATA --out o --device cuda:99", "not available"),
        ("pretrain DATA --out o --epochs 0", "epochs"),
        ("pretrain DATA --out o --engine quick", "'reference'"),
        ("finetune base.safetensors DATA --out o.safetensors", "must be a folder"),
        ("finetune base.safetensors DATA --subjects 5-6 --out taken", "sim06.safetensors exists"),
        ("finetune base.safetensors DATA --out o --band 1 40", "decoder fixes band"),
        ("finetune base.safetensors DATA --out o --events left=a,right=b", "knows the classes"),
        ("predict base.safetensors DATA --out typo.yaml", "exists"),
        ("predict base.safetensors DATA --out o --events left=a,right=b", "knows the classes"),
        ("predict base.safetensors DATA --out o --adapt of", "auto, none, offline"),
        ("predict base.safetensors DATA --out o --forgetting 0.1", "goes with --adapt online"),
        ("adapt base.safetensors DATA --out o --with sdda", "need --source"),
        ("adapt base.safetensors DATA --out o --with tent", "adabn, sdda, mcc"),
        ("adapt base.safetensors DATA --subjects 5 --out o --with mcc --source DATA", "are in the source too"),
        ("report .", "not a result folder"),
        ("predict typo.yaml DATA --out o", "not an eegda decoder"),
        ("predict . DATA --out o", "no calibrated decoder for sim01"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(cli, line, message):
    Path("typo.yaml").write_text("method: {training: {epoch: 3}}")
    Path("newer.yaml").write_text("version: 99\nnovelty: 1")
    Path("taken").mkdir()
    Path("taken/sim06.safetensors").touch()

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.name != ".lock"}

    before = files()
    printed = cli(line.replace("DATA", SIMULATED), status=2)
    assert printed.err.splitlines()[-1].startswith("Error: ")
    assert message in printed.err.splitlines()[-1]
    assert files() == before


def test_the_demo_improves_on_the_unadapted_base(cli):
    mean = next(line for line in cli("demo").out.splitlines() if line.startswith("mean"))
    before, _, after = map(float, mean.replace("%", "").split()[1:])
    rows = read_csv("runs/demo/predictions.csv")
    assert after == pytest.approx(100 * np.mean([row["label"] == row["predicted"] for row in rows]), abs=0.06)
    assert after > before + 5
    assert "exists" in cli("demo --out runs/demo", status=2).err


def test_on_windows_a_quoted_glob_still_names_the_subjects_by_their_folders(monkeypatch, capsys):
    for seed, name in enumerate(("ann", "bob")):
        write(make_raw(seed), f"data/{name}/a.edf")
    monkeypatch.setattr(sys, "argv", ["eegda", "inspect", "data/*/*.edf", "--json"])
    monkeypatch.setattr("eegda.cli.sys", mock.Mock(wraps=sys, platform="win32", argv=sys.argv))
    parser = mock.Mock(wraps=eegda.cli._parser())
    monkeypatch.setattr("eegda.cli._parser", lambda: parser)
    with pytest.raises(SystemExit):
        eegda.cli.main()
    assert parser.call_args.args[0] == sys.argv[1:]  # Typer expands only the arguments that it fetches itself.
    assert json.loads(capsys.readouterr().out)["subjects"] == ["ann", "bob"]
