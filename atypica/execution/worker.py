"""What a batch job runs: `python -m atypica.execution.worker NODE_FILE`."""

import sys

from nipype.utils.filemanip import loadpkl

from atypica.execution.jobs import run_node

if __name__ == "__main__":
    sys.exit(run_node(loadpkl(sys.argv[1])))
