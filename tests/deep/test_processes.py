from types import SimpleNamespace

import torch

from eegda.config import RunConfig
from eegda.deep import seeded
from eegda.deep._fitting import FitPlan, _NoiseOfItsOwn
from eegda.deep._processes import trainer_placement


def test_a_group_of_gpus_starts_at_the_one_that_was_named():
    for rank in range(2):
        assert trainer_placement(torch.device("cuda", 1 + rank), rank, 2)["devices"] == [1, 2]


def test_processes_draw_the_same_batches_and_other_dropout_masks():
    def draws(rank):
        callback = _NoiseOfItsOwn(FitPlan(1, RunConfig(), torch.device("cpu"), share=(rank, 2)))
        masks, batches = [], []
        with seeded(0, torch.device("cpu")):
            for step in range(2):
                callback.on_train_batch_start(SimpleNamespace(global_step=step))
                masks.append(tuple(torch.nn.functional.dropout(torch.ones(64)).tolist()))
                callback.on_train_batch_end()
                batches.append(torch.randperm(64).tolist())
        return masks, batches

    (masks, batches), (other_masks, other_batches) = draws(0), draws(1)
    assert batches == other_batches
    assert len({*masks, *other_masks}) == 4
