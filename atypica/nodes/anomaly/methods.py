"""The table of methods: a new one is a module and a line here."""

from atypica.nodes.anomaly.isomap import Isomap
from atypica.nodes.anomaly.linear import GLM, PCA
from atypica.nodes.anomaly.lle import LLE, RLLE
from atypica.nodes.anomaly.local import Local
from atypica.nodes.anomaly.projection import Projection
from atypica.nodes.anomaly.rngpca import RNGPCA

METHODS: dict[str, type[Projection]] = {
    "local": Local,
    "glm": GLM,
    "pca": PCA,
    "rngpca": RNGPCA,
    "isomap": Isomap,
    "lle": LLE,
    "rlle": RLLE,
}
