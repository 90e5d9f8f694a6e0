from ._mixture import N_LANES as N_LANES
from ._mixture import Conditioner as Conditioner
from ._mixture import invert_all as invert_all
from ._mixture import share_out as share_out
