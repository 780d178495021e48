from ._personal import LabelledTrials as LabelledTrials
from ._personal import Readout as Readout
from ._personal import Scores as Scores
from ._personal import fit_readout as fit_readout
from ._self_training import self_trained as self_trained
from ._stacking import fit_scale as fit_scale
from ._stacking import member_weights as member_weights
