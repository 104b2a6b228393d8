"""Exported controllers on an emulated Cortex-M4. Usage: firmware.py [PROBLEM...]

It fails unless each passes its own check there. Flash includes the libraries, and RAM the stack.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, print_header, print_row, run

GCC = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -O2 -Wall -Wextra -Werror"
LEAN = "-fno-exceptions -ffunction-sections -fdata-sections"
QEMU = "qemu-system-arm -M mps2-an386 -nographic -semihosting -icount shift=0 -kernel check.elf"


def shell(command: str, folder: str) -> str:
    done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True, timeout=300, check=False)
    if done.returncode != 0:
        raise SystemExit(f"{command}\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def measure(problem: Path, flags: list[str]) -> None:
    task = run("check", problem).result["tasks"][0]
    with tempfile.TemporaryDirectory() as folder:
        state = run("export", problem, "--task", task, "--name", "unit", "--out", folder, *flags).result["state_bytes"]
        Path(folder, "board.c").write_text((ROOT / "bench" / "firmware" / "board.c").read_text())
        shell(f"{GCC} {LEAN} -c unit.cpp", folder)
        alone = "--specs=nano.specs -nostartfiles -Wl,--gc-sections,-e,unit_step,-u,unit_reset"
        shell(f"{GCC} {alone} unit.o -lm -o unit.elf", folder)
        text, data, zeros = map(int, shell("arm-none-eabi-size unit.elf", folder).split()[6:9])
        hosted = "--specs=rdimon.specs -Wl,--wrap=unit_step,--section-start=.vectors=0"
        shell(f"{GCC} {hosted} board.c unit_check.c unit.o -lm -o check.elf", folder)
        output = shell(QEMU, folder)
        if "steps agree" not in output:
            raise SystemExit(output)
        instructions, stack = map(int, re.findall(r"instructions (\d+) stack (\d+)", output)[0])
        sizes = (f"{size / 1000:.1f}" for size in (text + data, state + data + zeros + stack))
        print_row(problem.parent.name, "float" if flags else "double", *sizes, f"{instructions:,}")


def main() -> None:
    problems = [Path(name).resolve() for name in sys.argv[1:]]
    print_header("controller", "precision", "flash, kB", "RAM, kB", "instructions of the longest step")
    for problem in problems or [ROOT / "examples" / name / "problem.toml" for name in ("vessel", "quadrotor")]:
        for flags in ([], ["--float"]):
            measure(problem, flags)


if __name__ == "__main__":
    main()
