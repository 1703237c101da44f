from dataclasses import dataclass
@dataclass(frozen=True)
class AnomalySettings:
    """anomaly"""
