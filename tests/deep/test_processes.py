import torch

import eegda
from eegda.deep import Classifier
from eegda.deep._processes import trainer_placement


def test_a_group_of_gpus_starts_at_the_one_that_was_named():
    for rank in range(2):
        assert trainer_placement(torch.device("cuda", 1 + rank), rank, 2)["devices"] == [1, 2]


def test_processes_draw_the_same_batches_and_other_dropout_masks(simulated, monkeypatch):
    """Each rank's work runs here by itself, so it takes whole batches."""
    step = Classifier.training_step
    monkeypatch.setattr("eegda.deep._fitting.trainer_placement", lambda device, *_: trainer_placement(device, 0, 1))

    def draws(rank):
        masks, labels = [], []

        def watched(module, batch, *args):
            masks.append(tuple(torch.nn.functional.dropout(torch.ones(64)).tolist()))
            labels.append(batch[1].tolist())
            torch.rand(1 + rank)  # A rank's share of a batch may be larger than another's.
            return step(module, batch, *args)

        monkeypatch.setattr(Classifier, "training_step", watched)
        monkeypatch.setattr("eegda.deep._pretraining.in_processes", lambda work, device, _: work(device, (rank, 2)))
        method = {"network": "helpers:PowerNet", "training": {"reflect": True, "batch_size": 8}}
        eegda.pretrain(simulated.select(subjects="1-2", runs=1), method, epochs=2, device="cpu")
        return masks, labels

    (masks, labels), (other_masks, other_labels) = draws(0), draws(1)
    assert labels == other_labels
    assert len({*masks, *other_masks}) == 2 * len(masks)
