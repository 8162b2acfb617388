"""`python -m tests.harm PART [FIRST:END [NAME...]]` prints a line for each run, and a count.

PART is defects, leaks, field, foreign, company, healthy or uncompressed, for which the numbers are
seeds, or variations, others, makes or restarts, for which each number draws a case.
"""

import sys

from tests.harm.company import COMPANY, company_pack
from tests.harm.cycling import FIELD, field_pack, other_pack, uncompressed_pack
from tests.harm.defects import MUST_SAY, defect_case
from tests.harm.foreign import NEEDED_PCT, foreign_pack, other_make
from tests.harm.healthy import HEALTHY, healthy_pack
from tests.harm.leaks import LEAKS, leaking_pack
from tests.harm.restarts import killed_run
from tests.harm.variations import varied_case
from tests.harm.verdict import failings

PARTS = {
    "defects": (defect_case, MUST_SAY, "0:5"),
    "variations": (varied_case, None, "1000:1128"),
    "leaks": (leaking_pack, LEAKS, "0:1"),
    "healthy": (healthy_pack, HEALTHY, "0:10"),
    "field": (field_pack, FIELD, "0:5"),
    "foreign": (foreign_pack, NEEDED_PCT, "0:5"),
    "company": (company_pack, COMPANY, "0:5"),
    "restarts": (killed_run, None, "0:20"),
    "makes": (other_make, None, "1000:1030"),
    "others": (other_pack, None, "1000:1020"),
    "uncompressed": (uncompressed_pack, None, "0:1"),
}


def main(part, numbers=None, *chosen):
    run, names, usual = PARTS[part]
    numbers = range(*map(int, (numbers or usual).split(":")))
    cases = [(n,) for n in numbers]
    if names:
        cases = [(name, n) for n in numbers for name in chosen or names]
    held = 0
    for case in cases:
        wrong, figures = run(*case)
        shown = (f"{k}={v:.2f}" if isinstance(v, float) else f"{k}={v}" for k, v in figures.items())
        print(*case, ", ".join(failings(wrong)).upper() or "ok", *shown, flush=True)
        held += not failings(wrong)
    print(f"{part}: {held} of {len(cases)} held")


if len(sys.argv) < 2 or sys.argv[1] not in PARTS:
    sys.exit(__doc__)
main(*sys.argv[1:])
