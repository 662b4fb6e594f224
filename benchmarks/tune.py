"""Set the filter's constants and the presets: `python benchmarks/tune.py`. docs/proving-ground.md gives the method.

It starts from the stored values and rewrites them, so install again afterwards. It never reads a test log or a
scoring seed.
"""

import argparse
import json
import re
from collections.abc import Mapping

from tuning import losses, ranges, recipes
from tuning.search import search

import edgecell
from edgecell_runtime.cell import tuned
from edgecell_runtime.cell.presets import preset_path
from edgecell_trainer.cell.datasheet import trusting

Settings = dict[str, float]
_FOR_ALL, _FOR_A_PRESET, _FOR_A_REPORTING = 120, 240, 40  # members of a chemistry in each generation


def tuned_shared(shared: Settings, stored: dict[str, Settings], generations: int, spread: float, seed: int) -> Settings:
    def loss(settings: Mapping[str, float], draw: int) -> float:
        return losses.of_all(settings, stored, draw, _FOR_ALL)

    return search(loss, shared, ranges.SHARED, generations, spread, seed)


def tuned_for_reportings(shared: Settings, generations: int, spread: float, seed: int) -> Settings:
    def loss(settings: Mapping[str, float], draw: int) -> float:
        return losses.of_reportings(settings, draw, _FOR_A_REPORTING)

    return search(loss, shared, ranges.REPORTINGS, generations, spread, seed)


def tuned_recipe(
    shared: Settings,
    chemistry: str,
    first: Settings,
    generations: int,
    spread: float,
    seed: int,
    without: str | None = None,
) -> Settings:
    def loss(settings: Mapping[str, float], draw: int) -> float:
        return losses.of_preset(shared, chemistry, settings, draw, _FOR_A_PRESET, without)

    return search(loss, first, ranges.of_recipe(chemistry), generations, spread, seed)


def tuned_for_curves(
    shared: Settings, chemistry: str, first: Settings, generations: int, spread: float, seed: int
) -> Settings:
    def loss(settings: Mapping[str, float], draw: int) -> float:
        return losses.of_datasheets(shared, chemistry, settings, draw, _FOR_ALL)

    return search(loss, first, ranges.of_datasheets(chemistry), generations, spread, seed)


def write_table(shared: Settings) -> None:
    def filled(row: re.Match[str]) -> str:
        whole, _, decimals = f"{shared[row[2].lower()]:.6f}".rstrip("0").partition(".")
        return f"{row[1]}{int(whole + decimals)}, {10 ** len(decimals)}"

    text = tuned.TABLE.read_text(encoding="utf-8")
    tuned.TABLE.write_text(tuned.TRUST_ROW.sub(filled, tuned.SHARED_ROW.sub(filled, text)), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=int, default=60, help="generations for the constants of every model")
    parser.add_argument("--reportings", type=int, default=15, help="generations for slow logs, sleep and chargers")
    parser.add_argument("--presets", type=int, default=60, help="generations for each preset; 0 only builds it")
    parser.add_argument("--curves", type=int, default=40, help="generations for models from a datasheet")
    parser.add_argument("--spread", type=float, default=0.3, help="of the first steps, in logarithms")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    shared, stored = {**tuned.TUNED, **tuned.USUAL_TRUST}, recipes.stored()
    if options.shared:
        shared = tuned_shared(shared, stored, options.shared, options.spread, options.seed)
        write_table(shared)
        print(f"Wrote {tuned.TABLE.name}")
    if options.reportings:
        shared = tuned_for_reportings(shared, options.reportings, options.spread, options.seed)
        write_table(shared)
        print(f"Wrote the constants for other firmware to {tuned.TABLE.name}")
    for chemistry, first in stored.items():
        if options.presets:
            stored[chemistry] = tuned_recipe(shared, chemistry, first, options.presets, options.spread, options.seed)
            recipes.PATH.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
        edgecell.save_model(recipes.finished(chemistry, stored[chemistry]), preset_path(chemistry))
        print(f"Wrote the {chemistry} preset")
    stored = json.loads(trusting.PATH.read_text(encoding="utf-8"))
    for chemistry, first in stored.items() if options.curves else ():
        stored[chemistry] = tuned_for_curves(shared, chemistry, first, options.curves, options.spread, options.seed)
        trusting.PATH.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
        print(f"Wrote the settings for a datasheet of {chemistry}")


if __name__ == "__main__":
    main()
