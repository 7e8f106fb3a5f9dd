"""Discovery on all categories together, and every library's objective on every val split."""

from experiments import harness
from experiments.discoveries import discovered, val_scorer


def main() -> None:
    categories = harness.CHOSEN.value
    libraries = {
        f"published, {name}": harness.published(name) for name in (*categories, "cross_cat")
    }
    libraries |= {f"ours, {category}": discovered([category]) for category in categories}
    libraries["ours, all together"] = discovered(categories)
    scores = {category: val_scorer(category).score(libraries.values()) for category in categories}
    rows = [
        {"library": name, "macros": len(library.public)}
        | {category: own[index].objective for category, own in scores.items()}
        for index, (name, library) in enumerate(libraries.items())
    ]
    harness.publish("cross_category", rows)


if __name__ == "__main__":
    harness.launch(main)
