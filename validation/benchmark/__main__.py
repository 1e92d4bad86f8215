"""Run the sections that are named, or all of them."""

import sys

from validation.benchmark import factorisation, growth, large_cases, peers, start_up

SECTIONS = {
    "cases": large_cases.main,
    "factorisation": factorisation.main,
    "growth": growth.main,
    "start": start_up.main,
    "peers": peers.main,
}

if set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"The sections are {', '.join(SECTIONS)}.")
for name in sys.argv[1:] or SECTIONS:
    print(f"\n## {name}\n", flush=True)
    SECTIONS[name]()
