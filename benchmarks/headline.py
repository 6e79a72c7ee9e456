"""The six figures by which the defaults are judged, from one run.

Usage: python benchmarks/headline.py [--seeds 3] [--limit 150]

Needs the ``peers`` extra. The tables of ``everyday.py`` and ``race.py`` come first.
"""

import argparse
import statistics
import sys

import everyday
import lattice
import race

MANY = ("so3", "sphere100")


def speed(runs, names):
    """The best median, among those entrants that never failed."""
    finished = (runs[name] for name in names if None not in runs[name])
    return max(statistics.median(run["speed"] for run in each) for each in finished)


def main(seeds, limit):
    ratios, sooner = everyday.main(everyday.EVERYDAY, seeds, limit)
    numpyro, blackjax = ["numpyro_nuts"], ["blackjax_chees", "blackjax_chees_256"]
    raced = {
        name: race.race(name, seeds, numpyro + blackjax * (name in MANY), sys.stderr)
        for name in race.SETTINGS
    }
    race.report(raced)

    def over(ours, peers, names):
        each = (speed(raced[n][0], [ours]) / speed(raced[n][0], peers) for n in names)
        return ", ".join(f"{ratio:.1f}" for ratio in each)

    rows = {
        "Everyday models, over the best peer: the worst": f"{min(ratios):.1f}",
        "The same: geometric mean": f"{statistics.geometric_mean(ratios):.1f}",
        "Sooner than NumPyro to 1000 effective draws": f"{sooner} of {len(ratios)}",
        "NumPy defaults over NumPyro": over("geomech_defaults", numpyro, raced),
        "Many chains over BlackJAX: SO(3), sphere": over("geomech", blackjax, MANY),
        "An SU(3) step on 16^4, two cores over one": f"{lattice.cores():.2f}",
    }
    print("\n| Measure | Figure |\n|---|--:|")
    for measure, figure in rows.items():
        print(f"| {measure} | {figure} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=150)
    given = parser.parse_args()
    main(given.seeds, given.limit)
