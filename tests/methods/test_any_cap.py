import mne
import numpy as np
import pytest
import torch
from helpers import read_csv, write

import eegda
from eegda import EegdaError, Trials
from eegda.config import RunConfig
from eegda.decoder import stored_of
from eegda.members import ShallowMember
from eegda.methods import Ensemble, method_for
from eegda.methods._cap_fitting import CapFitting
from eegda.readers._simulator import Simulation, simulate_run
from eegda.signal import align_domains, channel_positions, domains_of, map_cap

SIGNAL = simulate_run(Simulation(trials=24), subject=9, session=1, run=1)


@pytest.fixture(scope="module")
def source(simulated):
    return simulated.select(subjects="1-4")


@pytest.fixture(scope="module")
def any_cap(source, tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "any.safetensors"
    eegda.pretrain(source, "any-cap", epochs=3).save(path)
    return path


def on_cap(trials, names):
    """`C3-Cz` is a bipolar pair."""
    rows = [[trials.data[:, trials.channels.index(end)] for end in name.split("-")] for name in names]
    data = np.stack([ends[0] - sum(ends[1:]) for ends in rows], axis=1)
    return Trials(data, trials.labels, channels=names, sfreq=160, subjects=trials.subjects, runs=trials.runs)


def recording(names, renamed=None):
    samples = SIGNAL.samples[[SIGNAL.channels.index(name) for name in names]] * 1e-6
    raw = mne.io.RawArray(samples, mne.create_info(renamed or names, 160, "eeg"), verbose="error")
    return write(raw.set_annotations(mne.Annotations(SIGNAL.onsets, 0, SIGNAL.markers)), "day1.edf")


def mapped(stored, names):
    return map_cap(stored.record.channels, stored.arrays["people.positions"], names, None)


def test_a_usual_cap_gets_the_base_that_was_trained_for_it(any_cap, source, simulated):
    cap, new = ["C4", "C3", "Cz"], simulated.select(subjects=5)
    own = eegda.pretrain(on_cap(source, ["C3", "Cz", "C4"]), epochs=3)
    found = eegda.load_decoder(any_cap).predict_proba(on_cap(new, cap))
    np.testing.assert_allclose(found, own.predict_proba(on_cap(new, cap)), atol=1e-4)


def test_a_usual_cap_that_lacks_a_channel_keeps_its_base(any_cap, simulated):
    new = on_cap(simulated.select(subjects=5), ["FC3", "FC4", "C3", "Cz", "C4", "CP4", "CPz"])
    assert len(stored_of(any_cap, new).record.channels) == 8
    assert eegda.load_decoder(any_cap).predict_proba(new).shape == (48, 2)


@pytest.mark.parametrize("cap", ["Fz,C3,C4,Pz", "C3,C4,FC3,CP4,Pz"])  # with and without a mirror image of its own
def test_every_member_of_a_fitted_cap_decodes_by_itself(any_cap, simulated, cap):
    new = on_cap(simulated.select(subjects="5-6"), cap.split(","))
    stored = stored_of(any_cap, new)
    ensemble = Ensemble(stored, how := method_for(stored.method).adaptation(stored, "auto"), RunConfig())
    networks = [ShallowMember({name: each}, how.statistics_memory) for name, each in ensemble.networks.networks.items()]
    assert len(networks) >= 2
    aligned, domains = align_domains(new, stored.method.alignment)[0], domains_of(new, stored.method.alignment)
    for member in [*networks, *ensemble.covariances]:
        hits = []
        for domain in (aligned[positions] for positions in domains):
            member.fit_domain(domain)
            hits += list(member.logits(domain).argmax(1) == domain.trials.y)
        assert np.mean(hits) > 0.55


def test_a_network_that_takes_the_guess_into_its_weights_gives_the_logits_of_the_guess(any_cap):
    stored = stored_of(any_cap)
    fitting = CapFitting(stored, cap := mapped(stored, ["C3", "C4", "Pz", "Fz"]))
    guess = fitting._regression(np.eye(16), cap.matrix)[0]
    weights = fitting._network(fitting._usual[-1], is_mirrored=False)
    full, folded = eegda.load_decoder(any_cap).to_braindecode(), eegda.Decoder(fitting.result()).to_braindecode()
    folded.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    folded.bnorm.running_var.copy_(full.bnorm.running_var)
    x = torch.randn(3, 4, 480, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(folded(x), full(torch.tensor(guess).float() @ x), atol=1e-3, rtol=0)


@pytest.mark.parametrize("cap", ["Fz,C3,C4,Pz", "C3,C4,FC3,CP4,Pz", "C3-Fz,C4-Fz,C3-Pz,C4-Pz", "C4,CP3"])
@pytest.mark.parametrize("adapt", ["auto", "online"])
def test_other_caps_decode_new_people(any_cap, simulated, cap, adapt):
    new = on_cap(simulated.select(subjects="5-6"), cap.split(","))
    assert np.mean(eegda.load_decoder(any_cap).predict(new, adapt=adapt) == new.labels) > 0.62


def test_positions_in_between_are_interpolated_as_mne_does():
    names = ["Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz", "T7", "T8", "C1"]
    places, values = channel_positions(names), np.random.default_rng(0).normal(size=(12, 5))
    raw = mne.io.RawArray(values.copy(), mne.create_info(names, 100, "eeg"), verbose="error")
    raw.set_montage(mne.channels.make_dig_montage(dict(zip(names, 0.09 * places, strict=True)), coord_frame="head"))
    raw.info["bads"] = ["C1"]
    expected = raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data()[-1]
    np.testing.assert_allclose(map_cap(names[:-1], places[:-1], ["C1", "C4"], None).matrix[0] @ values[:-1], expected)


def test_the_commands_and_live_decoding_take_the_recordings_cap(cli):
    names = ["Fz", "C3", "Cz", "C4", "Pz", "CP3"]
    recording(names)
    cli("predict physionet day1.edf --adapt online --out p.csv")
    samples = mne.io.read_raw("day1.edf", verbose="error").get_data() * 1e6
    live = eegda.LiveDecoder("physionet", channels=names).push(samples, SIGNAL.onsets)
    expected = [float(row["p_left"]) for row in read_csv("p.csv")]
    np.testing.assert_allclose([decision.probabilities[0] for decision in live], expected, atol=1e-3)
    cli("finetune physionet day1.edf --channels C3,C4,Pz --out me.safetensors")
    mine = eegda.load_decoder("me.safetensors")
    assert mine.channels == ("C3", "C4", "Pz")
    assert not any(name.startswith(("people.", "cap")) for name in mine._stored.arrays)


def test_a_montage_places_labelled_channels(cli, tmp_path):
    names = ["Fz", "C3", "Cz", "C4", "Pz"]
    recording(names, [f"E{number}" for number in range(1, 6)])
    assert "--montage" in cli("predict physionet day1.edf --out p.csv", status=2).err
    places = 0.09 * channel_positions(names)
    rows = [f"E{index}\t" + "\t".join(map(str, place)) for index, place in enumerate(places, 1)]
    (tmp_path / "cap.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    cli("predict physionet day1.edf --montage cap.tsv --out placed.csv")
    cli(f"predict physionet day1.edf --channel-names {','.join(names)} --out named.csv")
    assert read_csv("placed.csv") == read_csv("named.csv")


def test_a_cap_far_from_the_hand_areas_gets_a_notice_and_unknown_channels_are_named(simulated, caplog):
    base, data = eegda.load_decoder("physionet"), simulated[:12].data[:, :5]
    base.predict(Trials(data, channels=["Fp1", "Fp2", "O1", "O2", "left ear"], sfreq=160))
    assert "No electrode is near the hand areas" in caplog.text
    assert "Not using left ear" in caplog.text
    with pytest.raises(EegdaError, match="must know where each electrode is, but not a, b"):
        eegda.pretrain(Trials(data[:, :2], [0, 1] * 6, channels=["a", "b"], sfreq=160), "any-cap")
