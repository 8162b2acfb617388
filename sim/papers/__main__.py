"""Rewrites the table between the two markers of a Markdown page."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sim.papers import layered, nguyen, sun, wang, zhang

BEGIN, END = "<!-- make papers -->", "<!-- end -->"
PAPERS = {"Sun": sun, "Nguyen": nguyen, "Zhang": zhang, "Layered": layered, "Wang": wang}


def main(page: Path) -> None:
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    after = rest.partition(END)[2]
    lines = ["| Paper | Figure | As printed | Ours |", "|---|---|---|---|"]
    with ProcessPoolExecutor() as pool:
        jobs = {name: pool.submit(module.rows) for name, module in PAPERS.items()}
        for name, job in jobs.items():
            for index, row in enumerate(job.result()):
                lines.append(f"| {'' if index else name} | {' | '.join(row)} |")
    page.write_text("\n".join([before + BEGIN, *lines, END + after]), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
