"""Where FSL is, if anywhere."""

import os
from pathlib import Path


def has_fsl(*tools: str) -> bool:
    """fslpy looks in $FSLDIR/bin and never on PATH, so neither does this."""
    root = os.environ.get("FSLDIR")
    return bool(root) and all(os.access(Path(root or "", "bin", tool), os.X_OK) for tool in tools)
