"""The form compiler."""

import time

_IMPORTED_AT = time.time()
