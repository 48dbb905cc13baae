import os
import tempfile

# Set before numpy loads, as the command line does.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# No test may read or leave a mute, or held bands, in the user's own folder.
_STATE = tempfile.TemporaryDirectory(prefix="fda")
os.environ["XDG_STATE_HOME"] = _STATE.name
