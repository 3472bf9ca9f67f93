"""The units of voltage, however they are spelled."""

import re

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
"""Each unit, in volts."""
_LONGEST_UNIT = 32  # what `StreamSpec.voltage_unit` takes
_SPELLING = re.compile(r"(m|milli|[uµμ]|micro|n|nano)?[ -]?v(olts?)?", re.IGNORECASE)
_PREFIXES = {"micro": "u", "µ": "u", "μ": "u", "milli": "m", "nano": "n"}


def standard_unit(unit: str) -> str:
    """A unit of voltage as in `VOLTS`, and any other as it is. No lab means megavolts by MV.

    >>> [standard_unit(unit) for unit in ("MV", "microvolts", "pA")]
    ['mV', 'uV', 'pA']
    """
    if match := _SPELLING.fullmatch(unit.strip()):
        prefix = (match[1] or "").lower()
        return f"{_PREFIXES.get(prefix, prefix)}V"
    return re.sub("[µμ]", "u", unit.strip())[:_LONGEST_UNIT]


def is_voltage_unit(unit: str) -> bool:
    return standard_unit(unit) in VOLTS
