"""Count the instructions that a linked Cortex-M0 image runs, in the Unicorn emulator. They are not cycles."""

import importlib.util
import struct
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Ints
from edgecell_runtime.errors import InputError

_PAGE, _LOADED = 0x1000, 1
_SCRATCH, _SCRATCH_BYTES = 0x3000_0000, 0x4_0000  # inputs, outputs, then the stack
_RETURN = _SCRATCH + _SCRATCH_BYTES - 4
_MOST_INSTRUCTIONS = 50_000_000


def can_count() -> bool:
    return importlib.util.find_spec("unicorn") is not None


def count_instructions(image: Path, rows: Ints) -> Ints:
    """For each row in turn, what `void entry(const int32_t *in, int32_t *out)` takes. Static data lasts throughout."""
    import unicorn
    from unicorn import arm_const

    chip = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    chip.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M0)
    entry, segments = _loadable(image.read_bytes())
    pages = {page for at, data in segments for page in range(at // _PAGE, (at + len(data)) // _PAGE + 1)}
    for page in pages:
        chip.mem_map(page * _PAGE, _PAGE)
    for at, data in segments:
        chip.mem_write(at, data)
    chip.mem_map(_SCRATCH, _SCRATCH_BYTES)
    counts: list[int] = []
    lengths: dict[tuple[int, int], int] = {}

    def entered(_: object, at: int, size: int, __: object) -> None:
        if (at, size) not in lengths:
            lengths[at, size] = _thumb_length(bytes(chip.mem_read(at, size)))
        counts[-1] += lengths[at, size]
        if counts[-1] > _MOST_INSTRUCTIONS:
            raise InputError(f"{image.name} did not return within {_MOST_INSTRUCTIONS:,} instructions")

    chip.hook_add(unicorn.UC_HOOK_BLOCK, entered)
    registers = (arm_const.UC_ARM_REG_R0, arm_const.UC_ARM_REG_R1, arm_const.UC_ARM_REG_SP, arm_const.UC_ARM_REG_LR)
    for row in np.asarray(rows, "<i4"):
        chip.mem_write(_SCRATCH, row.tobytes())
        for register, value in zip(registers, (_SCRATCH, _SCRATCH + 0x1_0000, _RETURN - 4, _RETURN | 1), strict=True):
            chip.reg_write(register, value)
        counts.append(0)
        chip.emu_start(entry | 1, _RETURN)
    return np.array(counts)


def _loadable(elf: bytes) -> tuple[int, list[tuple[int, bytes]]]:
    """A 32-bit little-endian ELF file's entry point, and the address and content of each segment."""
    entry, table = struct.unpack_from("<II", elf, 24)
    size, count = struct.unpack_from("<HH", elf, 42)
    headers = (struct.unpack_from("<6I", elf, table + i * size) for i in range(count))
    return entry, [
        (at, elf[offset : offset + stored].ljust(length, b"\0"))
        for kind, offset, at, _, stored, length in headers
        if kind == _LOADED
    ]


def _thumb_length(code: bytes) -> int:
    """An instruction whose first half starts with 11101, 11110 or 11111 has two halves."""
    at = count = 0
    while at < len(code):
        at, count = at + (4 if code[at + 1] >= 0xE8 else 2), count + 1
    return count
