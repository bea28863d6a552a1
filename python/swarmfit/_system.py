"""All that differs between operating systems."""

import sys

if sys.platform == "win32":
    from ._windows import COMMAND, DETACHED, Events, Service, become, interrupt_main_thread
else:
    from ._unix import COMMAND, DETACHED, Events, Service, become, interrupt_main_thread

__all__ = ["COMMAND", "DETACHED", "Events", "Service", "become", "interrupt_main_thread"]
