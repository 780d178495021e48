import numpy as np
from helpers import read_csv, run_without_report


def test_the_main_job_on_physionet(cli, real_data):
    data = real_data / "physionet"
    wide = "--events T1=left,T2=right --band 0.5 40 --window 0 3 --channels F7,F8,FC3,FC4,C3,Cz,C4,CP3,CP4"
    cli(f"pretrain --subjects 1-15 --runs 4,8,12 {wide} --method shallow --epochs 8 --out base.safetensors", data)
    cli("finetune base.safetensors --subjects 41-50 --runs 4,8 --scheme 4 --epochs 2 --out tuned/", data)
    cli("predict tuned/ --subjects 41-50 --runs 12 --out predictions.csv", data)
    rows = read_csv("predictions.csv")
    assert len(rows) == 150
    assert np.mean([row["label"] == row["predicted"] for row in rows]) > 0.65
    assert "--runs 4,8,12" in cli("predict base.safetensors --subjects 1 --out all.csv", data, status=2).err


def test_wus_pipelines_reach_the_independent_figures(real_data):
    data = {"runs": "4,8,12", "fir_taps": 51}
    rows = run_without_report(real_data / "physionet", data=data, protocol="cross-subject", methods=["{,ea-}ccsp-clda"])
    accuracies = np.array([float(row["accuracy"]) for row in rows]).reshape(2, 50).mean(1)
    np.testing.assert_allclose(accuracies, [0.642, 0.698], atol=0.015)
