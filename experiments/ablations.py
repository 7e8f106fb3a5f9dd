"""The paper's ablations and those of the default method, discovered on train, measured on val."""

import math
from typing import Any

from absl import flags

from experiments import harness
from experiments.discoveries import discovered, val_figures

flags.FLAGS.set_default("categories", "chair")
METHODS = flags.DEFINE_list("methods", "paper,default", "The methods to take apart.")

VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        "5 rounds": {},
        "3 rounds": {"rounds": 3},
        "1 round": {"rounds": 1},
        "uniform clusters": {"by_similarity": False},
        "greedy covering": {"greedy": True},
        "no bad-order filter": {"order_margin": math.inf},
        "no generalisation": {"edits": 0},
        "no valid-macro criteria": {"only_valid": False},
    },
    "default": {
        "all of it": {},
        "1 round": {"rounds": 1},
        "no refits": {"refit": False},
        "one price, no kicks": {"prices": (1.0,), "kicks": 0},
        "no caution about errors": {"caution": 1.0},
        "no cap on parameters": {"max_parameters": 64},
    },
}


def main() -> None:
    rows = []
    for category in harness.CHOSEN.value:
        for method in METHODS.value:
            for variant, options in VARIANTS[method].items():
                figures = val_figures(category, discovered([category], method=method, **options))
                rows.append({"category": category, "method": method, "variant": variant, **figures})
    harness.publish("ablations", rows)


if __name__ == "__main__":
    harness.launch(main)
