"""Online PCA, subspace tracking, matrix completion and imputation for scikit-learn."""

from ._anomaly import SubspaceAnomalyDetector
from ._grouse import GROUSETransformer
from ._input import InputWarning
from ._mixture import MixtureImputer
from ._past import PASTTransformer
from ._petrels import PETRELSTransformer
from ._temporal import TemporalImputer

__version__ = "1.3.0"

__all__ = [
    "GROUSETransformer",
    "InputWarning",
    "MixtureImputer",
    "PASTTransformer",
    "PETRELSTransformer",
    "SubspaceAnomalyDetector",
    "TemporalImputer",
]
