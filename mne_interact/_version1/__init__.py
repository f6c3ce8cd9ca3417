"""All that only files of format version 1 need.

They kept no blocks and no items, so they are tested as that release tested them, with a
warning. The migration gives their fits these classes.
"""

from .._saving.records import RECORDS, register
from .mixed import Version1MixedFit
from .overlap import Version1OverlapFit
from .volterra import Version1VolterraFit

register(
    {
        "version 1 overlap fit": RECORDS["overlap fit"].extended(Version1OverlapFit),
        "version 1 volterra fit": RECORDS["volterra fit"].extended(
            Version1VolterraFit, "variogram excess"
        ),
        "version 1 mixed fit": RECORDS["mixed fit"].extended(Version1MixedFit),
    }
)
