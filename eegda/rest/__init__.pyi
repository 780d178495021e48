from ._delay import HOLD_SECONDS as HOLD_SECONDS
from ._delay import Delay as Delay
from ._evidence import Accumulator as Accumulator
from ._model import RestModel as RestModel
from ._model import calibrate_rest as calibrate_rest
from ._model import is_rest as is_rest
from ._population import fit_rest as fit_rest
from ._population import place_rest as place_rest
