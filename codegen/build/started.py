"""When this process began to import the compiler: the package imports this file first."""

import time

IMPORTED_AT = time.time()
