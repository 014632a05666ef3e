"""The synthetic exports and the picture of docs/start/worth-it.md, and a reader who follows that page.

`python -m tests.support.worth_it` writes the files and takes the picture again.
"""

import re
import shlex
import shutil
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.browser import chromium
from tests.support.command import stoker
from tests.support.pages import DOCS

PAGE, FOLDER = DOCS / "start/worth-it.md", DOCS / "start/worth-it"
FIRST, DAYS = datetime.fromisoformat("2025-01-06"), 22


def write_exports(folder):
    """A swimming bath in January, in the layouts of a grid operator, a heat meter and a price portal."""
    random = np.random.default_rng(0)
    hours = np.arange(DAYS * 96) / 4
    clock = hours % 24

    def around(hour, width):
        return np.exp(-(((clock - hour) / width) ** 2))

    def weather():
        return np.interp(hours, 24 * np.arange(DAYS + 1), random.normal(0, 1, DAYS + 1))

    def comma(number, digits):
        return f"{number:.{digits}f}".replace(".", ",")

    power = 80 + 130 * ((clock > 6.5) & (clock < 22)) + 25 * around(18, 2) + random.normal(0, 6, len(hours))
    heat = 190 + 50 * weather() + 260 * around(7, 2) + 120 * around(18, 3) + random.normal(0, 12, len(hours))
    spot = 65 + 28 * weather() + 55 * around(8, 2) + 85 * around(18, 2) - 35 * around(3, 3)
    times = [FIRST + timedelta(hours=hour) for hour in range(DAYS * 24 + 1)]
    totals = 481_200 + np.append(0, heat.reshape(-1, 4).mean(axis=1).cumsum())
    files = {
        "meter.csv": [
            ["Synthetic load profile"],
            ["Datum", "Einheit", *(f"{n // 4:02}:{n % 4 * 15:02}" for n in range(1, 97))],
            *(
                [f"{day:%d.%m.%Y}", "kWh", *(comma(kw / 4, 1) for kw in row)]
                for day, row in zip(times[::24], power.reshape(-1, 96), strict=False)
            ),
        ],
        "heat.csv": [
            ["Synthetic heat meter"],
            ["Zeit", "Wärmemenge [kWh]"],
            *([f"{time:%d.%m.%Y %H:%M}", f"{total:.0f}"] for time, total in zip(times, totals, strict=True)),
        ],
        "prices.csv": [
            ["Synthetic day-ahead prices"],
            ["Datum von", "Deutschland [€/MWh]"],
            *(
                [f"{time:%d.%m.%Y %H:%M}", comma(price, 2)]
                for time, price in zip(times, spot[::4], strict=False)
            ),
        ],
    }
    for name, rows in files.items():
        (folder / name).write_text("".join(";".join(row) + "\n" for row in rows), encoding="utf-8")


def follow_page(folder, end=None):
    """Types the page's commands in `folder`, and gives what each printed. `end` shortens the backtest."""
    shutil.copytree(FOLDER, folder, dirs_exist_ok=True)
    plant, results = folder / "plant.yaml", {}
    for language, block in re.findall(r"(?s)```(sh|yaml)\n(.*?)```", PAGE.read_text(encoding="utf-8")):
        if language == "yaml":
            plant.write_text(
                re.sub(r"(?m)^series:\n(  .*\n)+", block, plant.read_text(encoding="utf-8")), "utf-8"
            )
            continue
        for line in block.replace("\\\n", "").splitlines():
            words = shlex.split(re.sub(r"--end \S+", f"--end {end}", line) if end else line)[1:]
            result = results[" ".join(words[:2])] = stoker(*words, cwd=folder)
            assert result.returncode == 0, f"{line}\n{result.stderr}"
    return results


def main():
    write_exports(FOLDER)
    with TemporaryDirectory() as folder, chromium() as browser:
        print(follow_page(Path(folder))["backtest plant.yaml"].stdout)
        page = browser.new_page(viewport={"width": 1000, "height": 615})
        page.goto((Path(folder) / "saving.html").as_uri())
        page.screenshot(path=FOLDER / "report.png")


if __name__ == "__main__":
    main()
