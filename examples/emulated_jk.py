"""A JK with 16 LFP cells on a pseudo-terminal, for ten minutes. It prints its port.

It needs only the runtime, with the clone's `hil` on PYTHONPATH. `edgecell emulate` has the other makes and options.
"""

import time

from edgecell_hil import HouseBattery, emulate

with emulate("jk", plant=HouseBattery(cells=16, chemistry="lfp")) as emulator:
    print(emulator.port, flush=True)
    time.sleep(600)
