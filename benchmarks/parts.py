"""The command line of a benchmark that has named parts, and runs them on seeds."""

import argparse
from collections.abc import Callable, Mapping

from threadpoolctl import threadpool_limits

# The detector's constants were chosen on seeds below this.
_FIRST_SEED = 1000


class Options(argparse.Namespace):
    def seeds(self, count: int) -> range:
        """So many, unless the command line asks for another number."""
        return range(self.first_seed, self.first_seed + (self.seed_count or count))


def run_parts(parser: argparse.ArgumentParser, parts: Mapping[str, Callable[[Options], None]]):
    """Run the parts that the command line names, or else all, on one thread."""
    parser.epilog = "If SYNSHIFT_CACHE names a folder, simulations are kept there for the next run."
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument(
        "--seeds", type=int, dest="seed_count", help="how many, in place of each part's own number"
    )
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    options = parser.parse_args(namespace=Options())
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name](options)
