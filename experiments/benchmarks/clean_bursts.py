"""What the repairs cost on bursts that need none, of scenes that look like a sensor's faults.

    python -m experiments.benchmarks.clean_bursts

It exits with 1 if a repair costs any burst more than 0.2 dB. The checks of the repairs were
developed on seeds below 10,000, so the default run starts there.
"""

import sys
from collections import defaultdict

from experiments.common import command_line, print_header, print_row
from tests.support.clean_bursts import clean_burst, cost_of_repair

MOST_COST = 0.2


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--bursts", type=int, default=480)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument(
        "--size", type=int, nargs=2, default=(384, 512), metavar=("ROWS", "COLUMNS")
    )
    arguments = parser.parse_args()
    outcomes, harmed = defaultdict(list), []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.bursts):
        burst = clean_burst(seed, tuple(arguments.size))
        faults, cost = cost_of_repair(burst)
        outcomes[burst.scene].append((bool(faults), cost))
        if cost > MOST_COST:
            harmed.append(f"Seed {seed}, {burst.scene}: {', '.join(faults)} cost {cost:.2f} dB")
    print_header("Scene", "Bursts", "With a fault claimed", "Highest cost, dB")
    for scene, each in outcomes.items():
        claimed, costs = zip(*each, strict=True)
        print_row(scene.replace("_", " "), len(each), sum(claimed), max(costs))
    sys.exit("\n".join(harmed) or None)


if __name__ == "__main__":
    main()
