"""The public Python API: these names and their arguments keep working in every later release."""

from atypica.cli.main import main
from atypica.io.images import load_image, save_image
from atypica.nodes.anomaly.isomap import Isomap
from atypica.nodes.anomaly.linear import GLM, PCA
from atypica.nodes.anomaly.lle import LLE, RLLE
from atypica.nodes.anomaly.local import Local
from atypica.nodes.anomaly.normative import NormativeModel
from atypica.nodes.anomaly.rngpca import RNGPCA
from atypica.nodes.cortex.features import filter_bank
from atypica.nodes.cortex.rbig import RBIG
from atypica.nodes.followup.icp import icp
from atypica.nodes.followup.tps_rpm import Annealing, tps_rpm
from atypica.nodes.volumes import Volume
from atypica.nodes.warps import jacobian_determinant, normalised_log_jacobian

__all__ = [
    "GLM",
    "LLE",
    "PCA",
    "RBIG",
    "RLLE",
    "RNGPCA",
    "Annealing",
    "Isomap",
    "Local",
    "NormativeModel",
    "Volume",
    "filter_bank",
    "icp",
    "jacobian_determinant",
    "load_image",
    "main",
    "normalised_log_jacobian",
    "save_image",
    "tps_rpm",
]
