"""`python -m studies.bench.child FILE WORDS...` is `dmpc WORDS...`, and notes what it used."""

import json
import sys
from pathlib import Path

from studies.cli import main

_HEAVY = ("numpy", "numba", "pandas", "h5py", "scipy", "sympy", "matplotlib", "dask", "pydantic")


def peak_bytes() -> int:
    if sys.platform == "linux":
        # Here getrusage would count the parent's memory too, as it was before the exec.
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    exit_status = main(sys.argv[2:])
    used = {"peak_bytes": peak_bytes(), "heavy": [name for name in _HEAVY if name in sys.modules]}
    Path(sys.argv[1]).write_text(json.dumps(used))
    sys.exit(exit_status)
