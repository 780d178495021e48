import json
from pathlib import Path

import numpy as np
import pytest
from helpers import EVENTS, make_raw, read_csv, rebuilt, run_without_report, scores_in, write

import eegda
from eegda import EegdaError
from eegda.evaluation import _worker

DATA = "simulated:subjects=4,sessions=1,runs=1"
COLUMNS = (
    "dataset protocol method subject session n_labelled repeat seed target_access n_test "
    "accuracy balanced_accuracy kappa auc seconds"
)


@pytest.fixture
def done(monkeypatch):
    """The titles of the jobs that were really run."""
    titles, do = [], _worker._Worker.do
    monkeypatch.setattr(_worker._Worker, "do", lambda self, job: titles.append(job.title) or do(self, job))
    return titles


def test_rows_say_what_was_used_and_undefined_points_are_absent(cli, done):
    methods = "--method csp-lda --method bl2 --method ea-ccsp-clda --method eegnet{,-adabn,-finetune}"
    Path("c.yaml").write_text("method: {name: eegnet, training: {epochs: 1}, finetune: {epochs: 1}}")
    protocol = "--protocol cross-subject --folds 2 --labelled 0,8 --repeats 2"
    printed = cli(f"evaluate {DATA} {protocol} {methods} --channels C3,Cz,C4 --config c.yaml --out r")
    rows = read_csv("r/results.csv")
    assert " ".join(rows[0]) == COLUMNS
    assert {(row["method"], row["n_labelled"]): row["target_access"] for row in rows} == {
        ("csp-lda", "8"): "labelled",
        ("bl2", "0"): "none",
        ("bl2", "8"): "none",
        ("ea-ccsp-clda", "0"): "unlabelled",
        ("ea-ccsp-clda", "8"): "labelled",
        ("eegnet", "0"): "none",
        ("eegnet", "8"): "none",
        ("eegnet-adabn", "0"): "unlabelled",
        ("eegnet-adabn", "8"): "unlabelled",
        ("eegnet-finetune", "0"): "none",
        ("eegnet-finetune", "8"): "labelled",
    }
    assert sum("base for" in title for title in done) == 2
    assert "eegnet-finetune" in printed.out

    tested = {}
    for trial in read_csv("r/predictions.csv"):
        tested.setdefault(tuple(trial[key] for key in ("method", "subject", "n_labelled", "repeat")), []).append(trial)
    for row in rows:
        own = tested[row["method"], row["subject"], row["n_labelled"], row["repeat"]]
        assert np.mean([trial["label"] == trial["predicted"] for trial in own]) == float(row["accuracy"])
        assert [t["onset"] for t in own] == [
            t["onset"] for t in tested["bl2", row["subject"], row["n_labelled"], row["repeat"]]
        ]
    manifest = json.loads(Path("r/study.json").read_text(encoding="utf-8"))
    assert manifest["versions"]["eegda"] == eegda.__version__
    assert run_without_report(None, "again", **manifest["config"]) == scores_in("r")


@pytest.mark.parametrize(("access", "adapt"), [("calibration", "none"), ("offline", "auto"), ("online", "online")])
@pytest.mark.parametrize("name", ["ea-shallow-finetune", "ea-rcsp-clda"])
def test_a_study_gives_what_the_functions_give(simulated, name, access, adapt):
    method = {"name": name, "training": {"epochs": 1}, "finetune": {"epochs": 2, "check_folds": 0}}
    protocol = {"name": "cross-subject", "labelled": 24, "draws": "chronological", "access": access}
    run_without_report(simulated.select(subjects="1-2"), protocol=protocol, methods=[method])
    own = simulated.select(subjects=1)
    shown = own if access == "offline" else own[:24]  # Offline, the method sees the test trials too, without labels.
    calibration = rebuilt(shown, labels=[*shown.labels[:24], *[None] * (len(shown) - 24)])
    tuned = eegda.finetune(eegda.pretrain(simulated.select(subjects=2), method), calibration)
    expected = tuned.predict_proba(own if access == "offline" else own[24:], adapt=adapt)[-24:, 0]
    actual = [float(row["p_left"]) for row in read_csv("out/predictions.csv")[:24]]
    np.testing.assert_allclose(actual, expected, atol=1e-4)


def test_with_no_method_the_default_runs_and_uses_the_labels_that_it_gets(cli):
    cli(f"evaluate {DATA} --subjects 1-2 --protocol cross-subject --labelled 0,8 --epochs 1 --out r")
    found = {(row["method"], row["n_labelled"], row["target_access"]) for row in read_csv("r/results.csv")}
    assert found == {("recommended", "0", "unlabelled"), ("recommended", "8", "labelled")}
    assert len(run_without_report(DATA, data={"subjects": 1}, protocol={"name": "within-subject", "folds": 2})) == 1


def test_a_training_config_serves_the_methods_named_by_flags(cli):
    Path("c.yaml").write_text("method: {name: ea-bl2, alignment: {shrinkage: 0.3}}")
    for flags, label in (("", "ea-bl2"), ("--method ps-bl3", "ps-bl3")):
        cli(f"evaluate {DATA} --subjects 1-2 --protocol cross-subject --config c.yaml {flags} --out r")
        (entry,) = json.loads(Path("r/study.json").read_text(encoding="utf-8"))["config"]["methods"]
        assert (entry["label"], entry["method"]["alignment"]["shrinkage"]) == (label, 0.3)


def test_within_subject_gives_one_row_per_session():
    results = eegda.evaluate("simulated:subjects=2", protocol="within-subject", methods=["csp-lda", "ts-lr"], out="r")
    assert list(results["session"]) == ["1", "2"] * 4
    assert set(results["n_test"]) == {48}
    assert results["accuracy"].mean() > 0.7


def test_a_rerun_does_only_what_is_missing_and_never_reuses_a_stale_result(done):
    study = {"protocol": "cross-subject", "methods": ["ea-ccsp-clda"], "data": {"subjects": "1-3"}}
    first = run_without_report(DATA, **study)
    removed, damaged, _ = Path("out/jobs").iterdir()
    removed.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-8])
    assert run_without_report(DATA, **study) == first
    assert len(done) == 3 + 2
    assert not Path("out/earlier").exists()

    for change, n_jobs in (
        ({"methods": ["ea-ccsp-clda", "bl2"]}, 3),
        ({"data": {"subjects": "1-3", "band": (8, 20)}}, 3),
        ({"data": {}}, 4),
    ):
        done.clear()
        assert run_without_report(DATA, **study | change) == run_without_report(
            DATA, f"fresh{len(list(Path().iterdir()))}", **study | change
        )
        assert len(done) - len(scores_in("out")) == n_jobs
    assert scores_in("out/earlier/1") == first


def test_a_failed_job_is_reported_and_the_others_are_kept(cli, simulated):
    Path("s.yaml").write_text(
        f"dataset: {DATA}\nprotocol: {{name: cross-subject, folds: 2}}\nmethods: "
        f"[bl2, {{name: shallow, training: {{lr: 1e30}}}}]"
    )
    printed = cli("evaluate s.yaml --out r", status=1)
    assert "6 jobs failed" in printed.err
    assert [row["method"] for row in read_csv("r/results.csv")] == ["bl2"] * 4
    assert "diverged" in Path("r/failures.txt").read_text(encoding="utf-8")
    assert "Some jobs failed" in Path("r/report.html").read_text(encoding="utf-8")


def test_a_given_base_is_scored_and_refuses_what_it_was_trained_on(cli, base, simulated):
    base.save("base")
    data = "simulated:subjects=6,sessions=1,runs=2"
    assert (
        "48 trials of sim04 are in the training data"
        in cli(f"evaluate {data} --subjects 4-5 --protocol cross-subject --base base --out r", status=2).err
    )
    assert (
        "does not fit the base"
        in cli(
            f"evaluate {data} --subjects 5 --protocol cross-subject --base base --method eegnet --out r", status=2
        ).err
    )
    cli(f"evaluate {data} --subjects 5 --protocol cross-subject --base base --out r")
    test = simulated.select(subjects=5)
    assert [float(row["accuracy"]) for row in read_csv("r/results.csv")] == [np.mean(base.predict(test) == test.labels)]


def test_the_source_can_be_another_data_set_on_the_shared_channels():
    write(make_raw(sfreq=200, channels=["c4", "C3..", "T7", "Pz"]), "lab/s1.edf")
    study = {"data": {"events": EVENTS}, "protocol": "cross-subject", "methods": ["ea-ccsp-clda"]}
    assert len(run_without_report("lab", source={"dataset": DATA}, **study)) == 1
    assert json.loads(Path("out/study.json").read_text(encoding="utf-8"))["channels"] == ["C4", "C3", "Pz"]
    with pytest.raises(EegdaError, match="are in the source"):
        run_without_report("lab", source={"dataset": "lab"}, **study)


def test_an_oracle_is_the_labelled_maximum_of_honest_rows():
    methods = [{"name": "ea-csp-svm", "grid": {"pipeline.source_rank": [1, 2]}}]
    oracles = {"best": ["ea-csp-svm source_rank=1", "ea-csp-svm source_rank=2"]}
    rows = run_without_report(DATA, protocol={"name": "cross-subject", "labelled": 8}, methods=methods, oracles=oracles)
    accuracy = np.array([float(row["accuracy"]) for row in rows]).reshape(3, 4)
    np.testing.assert_array_equal(accuracy[2], accuracy[:2].max(0))
    assert "oracle" in rows[-1]["method"]


def test_copies_of_trials_and_a_users_own_files_are_refused(simulated):
    twice = rebuilt(simulated[:96], np.concatenate([simulated.data[:48]] * 2))
    with pytest.raises(EegdaError, match="in the data twice"):
        run_without_report(twice, protocol="cross-subject", methods=["bl2"])
    Path("results.csv").write_text("mine")
    with pytest.raises(EegdaError, match="did not write it"):
        run_without_report(DATA, ".", protocol="cross-subject", methods=["bl2"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--protocol cross-session --method bl2", "--source-runs and --target-runs"),
        ("--protocol cross-session --method bl2 --source-runs 1 --target-runs 1", "overlap"),
        ("--protocol cross-subject --method bl2 --folds 5", "only 4 subjects"),
        ("--protocol cross-subject --method bl2 --subjects 1", "use within-subject"),
        ("--protocol cross-subject --method bl3 --labelled 24", "at most 23"),
        ("--protocol cross-subject --method bl3 --labelled 1", "cannot hold all 2 classes"),
        ("--protocol cross-subject --method csp-lda", "Add --labelled"),
        ("--protocol cross-subject --method deep4-finetune", "Add --labelled"),
        ("--protocol cross-subject --method eegnet-sdda --access online", "all unlabelled test trials at once"),
        ("--protocol cross-subject --method bl2 --method deep4 --window 0 2", "too short for deep4"),
        ("--protocol cross-subject --method bl2 --method BL2", "listed twice"),
        ("--protocol within-subject --method ccsp-war", "within-subject has none"),
        ("--protocol within-subject --method csp-lda --folds 30", "only 24 trials"),
        ("--protocol cross-subjects --method bl2", "Did you mean 'cross-subject'"),
        ("--method bl2", "--protocol"),
        ("--config zang", "Did you mean 'zhang'"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(cli, flags, message):
    assert message in cli(f"evaluate {DATA} {flags} --out r", status=2).err
    assert not Path("r").exists()


def test_a_base_that_ends_at_chance_is_mentioned(simulated, caplog):
    trials = simulated.select(subjects="1-4", runs=1)
    shuffled = rebuilt(trials, labels=np.random.default_rng(0).permutation(trials.labels))
    method = {"name": "shallow", "training": {"epochs": 1}}
    run_without_report(shuffled, protocol={"name": "cross-subject", "folds": 2}, methods=[method])
    assert "of 2 bases may have learnt nothing" in caplog.text


def test_a_table_that_another_program_holds_keeps_the_earlier_results_together(monkeypatch):
    def as_on_windows(path, target):
        if path.name == "predictions.csv":
            raise PermissionError
        return rename(path, target)

    study, rename = {"protocol": "cross-subject", "data": {"subjects": "1-2"}}, Path.rename
    first = run_without_report(DATA, **study, methods=["bl2"])
    monkeypatch.setattr(Path, "rename", as_on_windows)
    with pytest.raises(EegdaError, match="open in another program"):
        run_without_report(DATA, **study, methods=["ts-lr"])
    assert scores_in("out") == first
