"""Base classes of the transformers and the imputers."""

from .attributes import Discounted
from .core import DISCOUNT_FACTORS, NON_NEGATIVE, POSITIVE_OR_AUTO
from .docstrings import with_shared_parts
from .imputer import Imputer
from .param_validation import Interval, MissingValues, StrOptions
from .series import SeriesImputer
from .transformer import SubspaceTransformer
from .wrapping import follow_parameters
