"""Finds the best temperature for a loaf, from a few real bakes a day. Run it once each day.

It reads the scores in yesterday's sheet, and writes today's. Between days, all is in oven.h5.
"""

import csv
import random
from pathlib import Path

import mpi_rs

SHEET = Path("bakes.csv")
BAKES_A_DAY = 12


def taste(request: mpi_rs.Request) -> float:
    """Stands in for the baker, who would write each loaf's score into the sheet."""
    best = 8 - ((request.design["degrees"] - 220) / 20) ** 2
    return round(random.Random(request.seed).gauss(best, 0.5), 1)


def main() -> None:
    designs = {"degrees": range(160, 281, 20)}
    options = {"budget": 60, "seed": 1, "output": "oven.h5", "resume": True, "quiet": True}
    # A round waits for all of its answers, and successive halving has only a few rounds.
    with mpi_rs.Selection(designs, procedure="sh", **options) as selection:
        if SHEET.exists():
            rows = csv.DictReader(SHEET.read_text().splitlines())
            # All are read before any is told, so that a sheet with a typo can be mended and run
            # again. A loaf without a score is asked for again.
            scores = {row["id"]: float(row["score"]) for row in rows if row["score"]}
            for request_id, score in scores.items():
                selection.tell(request_id, score)
            SHEET.unlink()
        if requests := selection.ask(BAKES_A_DAY):
            with SHEET.open("w", newline="") as file:
                sheet = csv.writer(file)
                sheet.writerow(["id", "degrees", "score"])
                for request in requests:
                    sheet.writerow([request.id, request.design["degrees"], taste(request)])
        print(selection.result())


if __name__ == "__main__":
    main()
