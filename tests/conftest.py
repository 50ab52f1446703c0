"""What every test shares: one thread for BLAS, and an mpiexec that runs as root and on few cores."""

import os

from hypothesis import HealthCheck, settings

from rheodg.cli.launch import OPEN_MPI_SETTINGS
from rheodg.startup import SHARED_MEMORY, use_one_thread

use_one_thread()
os.environ.update({**OPEN_MPI_SETTINGS, "OMPI_MCA_btl": SHARED_MEMORY, **os.environ})

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
