"""Writes synthetic.csv: three days of the house, with noise of 0.05 K."""

import math
import random
from pathlib import Path

RO, RI, CW, CI, AI = 0.015, 0.003, 1.2e7, 2.5e6, 1.5
HOURS = range(0, 73, 2)
STEPS = 7200


def inputs(hour: int) -> tuple[float, float, float]:
    day = math.sin(2 * math.pi * (hour - 6) / 24)
    return round(8 + 5 * day, 1), 2.0 if 10 <= hour < 30 or 48 <= hour < 56 else 0.0, round(max(400 * day, 0))


def main() -> None:
    noise, room, wall = random.Random(1), 20.0, 18.0
    lines = ["time (h),T_ext (°C),P_hea (kW),I_sol (W/m2),T_int (°C)"]
    for hour in HOURS:
        lines.append(",".join(map(str, (hour, *inputs(hour), round(room + noise.gauss(0, 0.05), 2)))))
        for second in range(STEPS):
            share = (second + 0.5) / STEPS
            outside, power, sun = (
                a + share * (b - a) for a, b in zip(inputs(hour), inputs(hour + 2), strict=True)
            )
            into_room = (wall - room) / RI
            room += (into_room + 1000 * power + AI * sun) / CI
            wall += ((outside - wall) / RO - into_room) / CW
    Path(__file__).with_name("synthetic.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
