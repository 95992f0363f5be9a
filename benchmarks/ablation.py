"""Measure what the seed, the refinement and the population each add: ablation.py [NAME:OBJECTIVE ...]"""

import sys
import tempfile

from measuring import header, row
from quality import links_of, references

import nodecover

VARIANTS = {
    "`paper`, 64 individuals": {"method": "paper"},
    "Seed only": {"refinements": 0},
    "Seed and refinement, no population": {"population": 2, "refinements": 1},
    "Seed, refinement and 16 individuals (default)": {},
}
GENERATIONS = 3


def main():
    graphs = references(sys.argv[1:] or ["deezer:reach"])
    header(
        f"After {GENERATIONS} generations",
        *(f"{r['instance']} ({r['best_known']})" for r in graphs),
    )
    for name, variant in VARIANTS.items():
        cells = []
        for reference in graphs:
            options = {
                "budget": reference["budget"],
                "objective": reference["objective"],
                **variant,
            }
            with tempfile.TemporaryDirectory() as store:
                result = nodecover.run(
                    links_of(reference), generations=GENERATIONS, patience=0, store=store, **options
                )
            cells.append(f"{round(result.fitness, 3):.8g}")
        row(name, *cells)


if __name__ == "__main__":
    main()
