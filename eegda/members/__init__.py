"""The members of an ensemble, in NumPy: the covariance model and ShallowConvNet."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
