"""The weights of two logistic regressions. ``scripts/fit_weights.py`` writes them to ``weights.json``."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

PATH = Path(__file__).with_suffix(".json")
WEIGHTS: dict[str, dict[str, float]] = json.loads(PATH.read_text("utf-8"))


def logit(regression: str, features: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.sum([weight * features[name] for name, weight in WEIGHTS[regression].items()], axis=0)
