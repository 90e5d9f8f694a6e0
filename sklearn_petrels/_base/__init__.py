"""What the estimators share: everything but their own parameters and update."""

from .attributes import Discounted
from .core import DISCOUNT_FACTORS, NON_NEGATIVE, POSITIVE_OR_AUTO
from .docstrings import with_shared_parts
from .imputer import Imputer
from .param_validation import Interval, MissingValues, StrOptions
from .series import SeriesImputer
from .transformer import SubspaceTransformer
from .wrapping import follow_parameters
