"""A stand-in for CalculiX on the two-bar truss, for a machine without it. It reads job.inp and writes job.dat."""

from pathlib import Path

if __name__ == "__main__":
    lines = Path("job.inp").read_text().splitlines()

    def below(keyword: str, column: int) -> float:
        place = next(number for number, line in enumerate(lines) if line.startswith(keyword))
        return float(lines[place + 1].split(",")[column])

    tip = below("*CLOAD", 2) * 2**0.5 / (below("*ELASTIC", 0) * below("*SOLID SECTION", 0))
    Path("job.dat").write_text(f"\n displacements (vx,vy,vz) for set TIP\n\n 3 {0:.6E} {tip:.6E} {0:.6E}\n")
