"""atypica: where one person's brain departs from normal, and how sure that is."""

import os

__version__ = "0.1.0"

# Nipype asks a server for its latest version on import unless this is set first.
os.environ["NIPYPE_NO_ET"] = "1"
